#include "textflag.h"

// SPREAD fills every byte of reg with the byte in AX.
#define SPREAD(reg) \
	IMULL  $0x01010101, AX; \
	MOVQ   AX, reg;         \
	PSHUFD $0, reg, reg

// MARK sets bit i of BX for each stop at i(SI), for 16 values of i from offset.
#define MARK(offset) \
	MOVOU    offset(SI), X0; \
	MOVO     X0, X1;         \
	MOVO     X0, X2;         \
	MOVO     X0, X3;         \
	PCMPEQB  X4, X0;         \
	PCMPEQB  X5, X1;         \
	PCMPEQB  X6, X2;         \
	PCMPEQB  X7, X3;         \
	POR      X1, X0;         \
	POR      X3, X2;         \
	POR      X2, X0;         \
	PMOVMSKB X0, AX;         \
	SHLQ     $offset, AX;    \
	ORQ      AX, BX

// func findStops(dst []uint32, text []byte, base uint32, separator byte) int
TEXT ·findStops(SB), NOSPLIT, $0-64
	MOVQ    dst_base+0(FP), DI
	MOVQ    text_base+24(FP), SI
	MOVQ    text_len+32(FP), CX
	MOVL    base+48(FP), DX
	MOVBLZX separator+52(FP), AX
	SPREAD(X4)
	MOVL    $'"', AX
	SPREAD(X5)
	MOVL    $'\n', AX
	SPREAD(X6)
	MOVL    $'\r', AX
	SPREAD(X7)
	XORL    R8, R8
	SHRQ    $6, CX
	JZ      done

group:
	XORL BX, BX
	MARK(0)
	MARK(16)
	MARK(32)
	MARK(48)
	JZ   next

store:
	// With BX not zero TZCNT acts as the BSF that older processors take it for.
	TZCNTQ BX, AX
	ADDL   DX, AX
	MOVL   AX, (DI)(R8*4)
	INCQ   R8
	LEAQ   -1(BX), AX
	ANDQ   AX, BX
	JNZ    store

next:
	ADDQ $64, SI
	ADDL $64, DX
	DECQ CX
	JNZ  group

done:
	MOVQ R8, ret+56(FP)
	RET

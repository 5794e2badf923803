//go:build amd64 && !purego

#include "textflag.h"
#include "go_asm.h"

#define BYTES SI
#define SPAN R8
#define STRIDE R9
#define ROW R10
#define ROWS R11
#define LEFT R12
#define MASKS R13
#define MINUS R14

#define SPREAD(value, reg) \
	MOVL         $value, AX; \
	VMOVD        AX, reg;    \
	VPBROADCASTD reg, reg

// START takes the column from BX.
#define START \
	MOVQ Column_Text(BX), BYTES;    \
	MOVQ Column_Spans(BX), SPAN;    \
	MOVQ Column_Stride(BX), STRIDE; \
	MOVQ Column_Rows(BX), ROWS;     \
	LEAQ ·lastBytes(SB), MASKS;     \
	XORL ROW, ROW;                  \
	SPREAD(0x30303030, X8);         \
	SPREAD(0x76767676, X9);         \
	SPREAD(0x1E1E1E1E, X10);        \
	SPREAD(0x010A010A, X11);        \
	SPREAD(0x00010064, X12);        \
	SPREAD(0x00012710, X13)

// LOAD puts the values of a row's digits at the end of X0, with zeros before
// them. It leaves the start in CX, the length after any minus in DX, and in BX
// a bit for each byte that is no digit.
#define LOAD \
	MOVL      Span_Start(SPAN), CX;    \
	MOVL      Span_End(SPAN), BX;      \
	LEAQ      (SPAN)(STRIDE*8), SPAN;  \
	CMPL      BX, $16;                 \
	JB        leave;                   \
	MOVL      BX, DX;                  \
	SUBL      CX, DX;                  \
	LEAL      -1(DX), AX;              \
	CMPL      AX, $16;                 \
	JAE       leave;                   \
	XORL      MINUS, MINUS;            \
	CMPB      (BYTES)(CX*1), $'-';     \
	SETEQ     MINUS;                   \
	SUBL      MINUS, DX;               \
	JZ        leave;                   \
	VPXOR     -16(BYTES)(BX*1), X8, X0; \
	VPAND     (MASKS)(DX*1), X0, X0;   \
	VPADDUSB  X9, X0, X1;              \
	VPMOVMSKB X1, BX

// POINT leaves a row unless all but digits is one point that is not last.
#define POINT \
	VPCMPEQB  X10, X0, X1;   \
	VPMOVMSKB X1, AX;        \
	ANDL      $0x7FFF, AX;   \
	CMPL      AX, BX;        \
	JNE       leave;         \
	BLSRL     BX, AX;        \
	JNZ       leave

// JOIN joins the digits of X0 in pairs, fours, eights, and all in AX.
#define JOIN \
	VPMADDUBSW X11, X0, X0;        \
	VPMADDWD   X12, X0, X0;        \
	VPACKUSDW  X0, X0, X0;         \
	VPMADDWD   X13, X0, X0;        \
	VMOVQ      X0, CX;             \
	MOVL       CX, AX;             \
	SHRQ       $32, CX;            \
	IMULQ      $100000000, AX;     \
	ADDQ       CX, AX

#define LEAVE \
	MOVL ROW, (LEFT); \
	ADDQ $4, LEFT

// func shortFloats(c *Column, left []int32, values []float64) int
TEXT ·shortFloats(SB), NOSPLIT, $0-64
	MOVQ c+0(FP), BX
	MOVQ left_base+8(FP), LEFT
	MOVQ values_base+32(FP), DI
	LEAQ ·pointPlaces(SB), R15
	START
	JMP  test

leave:
	LEAVE
	JMP next

row:
	LOAD
	POINT
	TZCNTW  BX, BX
	SHLL    $5, BX
	ADDQ    R15, BX
	VPSHUFB pointPlace_closeUp(BX), X0, X0
	JOIN

	// With a point there are at most 15 digits, so only the division rounds.
	// Without one only the conversion does.
	VCVTSI2SDQ AX, X8, X0
	VDIVSD     pointPlace_divisors(BX)(MINUS*8), X0, X0
	VMOVSD     X0, (DI)(ROW*8)

next:
	INCQ ROW

test:
	CMPQ ROW, ROWS
	JLT  row
	SUBQ left_base+8(FP), LEFT
	SHRQ $2, LEFT
	MOVQ LEFT, ret+56(FP)
	RET

// func shortInts(c *Column, left []int32, values []int64) int
TEXT ·shortInts(SB), NOSPLIT, $0-64
	MOVQ c+0(FP), BX
	MOVQ left_base+8(FP), LEFT
	MOVQ values_base+32(FP), DI
	START
	JMP  test

leave:
	LEAVE
	JMP next

row:
	LOAD
	TESTL BX, BX
	JNZ   leave
	JOIN
	NEGQ  MINUS
	XORQ  MINUS, AX
	SUBQ  MINUS, AX
	MOVQ  AX, (DI)(ROW*8)

next:
	INCQ ROW

test:
	CMPQ ROW, ROWS
	JLT  row
	SUBQ left_base+8(FP), LEFT
	SHRQ $2, LEFT
	MOVQ LEFT, ret+56(FP)
	RET

// func shortForms(c *Column, left []int32, form Form) int
TEXT ·shortForms(SB), NOSPLIT, $0-48
	MOVQ    c+0(FP), BX
	MOVQ    left_base+8(FP), LEFT
	MOVBLZX form+32(FP), DI
	START
	VPXOR   X7, X7, X7
	JMP     test

zeroFirst:
	// Below 1 the point must come next, and six zeros after it take an exponent.
	JB    leave
	ADDL  MINUS, DX
	CMPL  DX, $1
	JEQ   next
	SUBL  MINUS, DX
	MOVL  $17, AX
	SUBL  DX, AX
	BTL   AX, BX
	JCC   leave
	SHRXL AX, R15, R15
	NOTL  R15
	TESTL $0x7E, R15
	JNZ   next

leave:
	LEAVE
	JMP next

row:
	LOAD
	POINT
	CMPL DI, $const_ShortestDecimal
	JB   next
	JEQ  shortest
	TESTL BX, BX
	JNZ  leave

shortest:
	// Up to 15 digits always survive, so only needless zeros can differ.
	CMPL      DX, $15
	JA        leave
	VPCMPEQB  X7, X0, X1
	VPMOVMSKB X1, R15
	MOVL      BX, AX
	NEGL      AX
	ANDL      R15, AX
	TESTL     $0x8000, AX // a zero at the end, after a point
	JNZ       leave
	ADDL      MINUS, CX
	CMPB      (BYTES)(CX*1), $'0'
	JBE       zeroFirst

next:
	INCQ ROW

test:
	CMPQ ROW, ROWS
	JLT  row
	SUBQ left_base+8(FP), LEFT
	SHRQ $2, LEFT
	MOVQ LEFT, ret+40(FP)
	RET

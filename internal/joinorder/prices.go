package joinorder

// The models, with the prices that `go run ./bench/plans -fit` prints.
var (
	InMemory = Model{Prices: Terms{60, 10, 1, 40, 20, 0, 60, 150, 400, 300, 1000}}
	OnDisk   = Model{Spilled: true, Prices: Terms{300, 100, 0, 100, 100, 1, 60, 150, 400, 300, 1000}}
)

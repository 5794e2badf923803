package joinorder

// The models, with the prices that `go run ./bench/plans -fit` prints.
var (
	InMemory = Model{Prices: Terms{139, 0, 23.4, 68.3, 100, 0, 0.749, 170, 1310, 833, 1670}}
	OnDisk   = Model{Spilled: true, Prices: Terms{0, 7750, 0, 2310, 0, 15.3, 8590, 160, 45.9, 0, 0}}
)

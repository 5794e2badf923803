package joinorder

// The models, with prices from `go run ./bench/plans -fit`. Good plans filter
// few tuples, so that price in memory is from a fit to more plans.
// Those on disk are from a fit to whole plans, and at least those in memory.
var (
	InMemory = Model{Prices: Terms{128, 17.8, 14, 90, 85.5, 0, 115, 243, 1620, 503, 616, 1650, 2800}}
	OnDisk   = Model{Spilled: true, Prices: Terms{128, 3090, 14, 783, 85.5, 12.5, 115, 629, 2850, 503, 616, 2750, 3120}}
)

package main

import (
	"context"
	"sync"
	"time"

	"github.com/rogpeppe/go-internal/testscript"
	"github.com/twmb/franz-go/pkg/kfake"
)

// brokers has the cluster of each script that has one.
var brokers sync.Map

// startBroker is `topics NAME…`, which starts a broker with these topics and sets $KAFKA.
func startBroker(ts *testscript.TestScript, _ bool, topics []string) {
	cluster, err := kfake.NewCluster(kfake.NumBrokers(1), kfake.SeedTopics(1, topics...))
	ts.Check(err)
	ts.Defer(cluster.Close)
	brokers.Store(ts, cluster)
	ts.Setenv("KAFKA", "kafka://"+cluster.ListenAddrs()[0])
}

// awaitMember is `joined GROUP`, which waits until a process is in the group.
func awaitMember(ts *testscript.TestScript, _ bool, args []string) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()
	cluster, _ := brokers.Load(ts)
	_, err := cluster.(*kfake.Cluster).WaitGroupStable(ctx, args[0], 1)
	ts.Check(err)
}

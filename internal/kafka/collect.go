package kafka

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"golang.org/x/sync/errgroup"

	"github.com/nearjoin/nearjoin/flow"
	"github.com/nearjoin/nearjoin/internal/eventtime"
	"github.com/nearjoin/nearjoin/internal/kafka/batch"
	"github.com/nearjoin/nearjoin/internal/kafka/message"
	"github.com/nearjoin/nearjoin/internal/kafka/wire"
	"github.com/nearjoin/nearjoin/internal/shuffle"
	"github.com/nearjoin/nearjoin/internal/track"
)

// collector reads a tenure's partitions in rounds, each of which gives the join one batch a side.
type collector struct {
	*tenure
	// replay is set while only rows that earlier owners delivered are read.
	replay    bool
	loads     []load
	leaders   []string
	asOf      time.Time
	rounds    int
	lag, time gauge
}

// load is one side's rows of a round.
type load struct {
	decoder    message.Decoder
	makeRecord func([]arrow.Array, int) arrow.Record
	stretches  []stretch
	// watermark is the last one sent. That of the lanes falls when an input gains a partition.
	watermark int64
}

// stretch is the rows of one message, which end before a row of the load.
type stretch struct {
	lane   *lane
	offset int64
	end    int
}

// read feeds the join until the tenure stops or the group's end has come.
func (u *tenure) read(ctx context.Context) error {
	c := &collector{tenure: u, replay: true, lag: gauge{env: u.env, name: LagCounter}, time: gauge{env: u.env, name: WatermarkCounter}}
	defer c.release()
	for _, side := range u.sides {
		c.loads = append(c.loads, load{
			decoder: message.Schema{Schema: side.schema}.NewDecoder(nil, u.env.Allocator()), makeRecord: side.Needed().RecordMaker(side.Schema), watermark: track.Dawn,
		})
	}
	for slices.ContainsFunc(u.holdings, (*holding).replaying) {
		if u.stopping() {
			return errTenureOver // the join has given nothing yet
		}
		if err := c.round(ctx); err != nil {
			return err
		}
	}
	// Rows that have had their last word are muted one by one, so the first marks need no watermark.
	c.replay = false
	err := c.send(ctx, func(side int) *track.Mark {
		mark := c.mark(side, false)
		mark.Watermark, mark.Positions[0].Watermark = track.Dawn, track.Dawn
		return mark
	})
	for err == nil && !u.stopping() && !c.atEnd() {
		err = c.round(ctx)
	}
	if err != nil {
		return err
	}
	u.topic.session.update(func() { u.finished = c.atEnd() })
	if err := c.send(ctx, func(side int) *track.Mark { return c.mark(side, true) }); err != nil {
		return err
	}
	for _, feed := range u.feeds {
		close(feed)
	}
	return nil
}

func (c *collector) release() {
	c.lag.set(0)
	c.time.set(0)
	for _, load := range c.loads {
		if record, err := load.decoder.Record(); err == nil {
			record.Release()
		}
	}
}

func (h *holding) replaying() bool { return slices.ContainsFunc(h.lanes, (*lane).replaying) }

func (h *holding) watermark() int64 {
	return min(h.lanes[0].watermark(), h.lanes[len(h.lanes)-1].watermark())
}

func (c *collector) atEnd() bool {
	return !slices.ContainsFunc(c.holdings, func(h *holding) bool { return h.watermark() != over })
}

func (c *collector) mark(side int, last bool) *track.Mark {
	cursor, watermark := &laneCursor{tenure: c.tenure, side: side, last: last}, int64(over)
	for _, h := range c.holdings {
		cursor.places, watermark = append(cursor.places, h.lanes[side].place()), min(watermark, h.lanes[side].watermark())
	}
	watermark = max(watermark, c.loads[side].watermark)
	c.loads[side].watermark = watermark
	return &track.Mark{Watermark: watermark, Paused: last && !c.atEnd(), Positions: []track.Position{{Cursor: cursor, Watermark: watermark, KeepFrom: track.Dusk}}}
}

// due leaves out the holdings that are ahead of one with a backlog, which would only fill the join.
func (c *collector) due() []*holding {
	c.rounds++ // only the first partition in a fetch may exceed its bytes, so each must have its turn there
	first, slowest := c.rounds%len(c.holdings), int64(over)
	due := slices.Concat(c.holdings[first:], c.holdings[:first])
	if c.replay {
		return slices.DeleteFunc(due, func(h *holding) bool { return !h.replaying() })
	}
	for _, h := range due {
		if h.lag > 0 {
			slowest = min(slowest, h.watermark())
		}
	}
	return slices.DeleteFunc(due, func(h *holding) bool { return h.watermark() > eventtime.Add(slowest, c.Window) })
}

func (c *collector) round(ctx context.Context) error {
	var parts []wire.Fetch
	began, due := time.Now(), c.due()
	err := c.topic.client.Retry(ctx, func() (err error) {
		if parts, err = c.fetch(ctx, due); err != nil {
			c.leaders = nil
		}
		return err
	})
	if err != nil {
		return err
	}
	moved, lag, watermark := false, int64(0), int64(over)
	for _, part := range parts {
		h := due[slices.IndexFunc(due, func(h *holding) bool { return h.index == part.Partition })]
		if err := c.receive(h, part); err != nil {
			return fmt.Errorf("partition %d: %w", h.index, err)
		}
		moved = moved || part.Next > part.From
	}
	for _, h := range c.holdings {
		lag, watermark = lag+h.lag, min(watermark, h.watermark())
	}
	c.time.setTime(watermark)
	if c.lag.set(lag); moved {
		err = c.send(ctx, func(side int) *track.Mark { return c.mark(side, false) })
	}
	if err != nil || lag > 0 {
		return err
	}
	return wire.Sleep(ctx, linger-time.Since(began))
}

// fetch asks all leaders at once.
func (c *collector) fetch(ctx context.Context, due []*holding) (all []wire.Fetch, err error) {
	client := c.topic.client
	if c.leaders == nil || time.Since(c.asOf) > leadersCheck {
		if c.leaders, err = client.Leaders(ctx, client.Topic); err != nil {
			return nil, err
		}
		if c.asOf = time.Now(); len(c.leaders) != c.Routes.Partitions {
			return nil, checkSize(c.Routes.Partitions, len(c.leaders))
		}
	}
	byLeader, wait := map[string][]wire.Fetch{}, fetchWait
	for _, h := range due {
		from := int64(track.Dusk)
		for _, l := range h.lanes {
			if !c.replay || l.replaying() {
				from = min(from, l.position)
			}
		}
		byLeader[c.leaders[h.index]] = append(byLeader[c.leaders[h.index]], wire.Fetch{Partition: h.index, From: from})
		if h.lag > 0 || len(byLeader) > 1 { // or else a quiet leader would hold up the others
			wait = briefFetchWait
		}
	}
	var fetchers errgroup.Group
	for leader, parts := range byLeader {
		fetchers.Go(func() error { return client.Fetch(ctx, leader, parts, c.fetchBytes, wait) })
	}
	err = fetchers.Wait()
	for _, parts := range byLeader {
		all = append(all, parts...)
	}
	return all, err
}

func (c *collector) receive(h *holding, part wire.Fetch) error {
	messages, err := batch.Messages(part.Batches, part.From)
	if err != nil {
		return err
	}
	for _, m := range messages {
		if err := c.accept(h, m); err != nil {
			return fmt.Errorf("offset %d: %w", m.Offset, err)
		}
	}
	for _, l := range h.lanes {
		if h.lag = max(0, part.Stable-part.Next); c.replay {
			l.position = max(l.position, min(part.Next, l.resumed.Delivered))
		} else {
			l.position = max(l.position, part.Next)
		}
	}
	return nil
}

func (c *collector) accept(h *holding, raw batch.Message) error {
	m, err := shuffle.Parse(raw.Value)
	switch {
	case err != nil || m.Group != c.stamp.Group:
		return err
	case m.Job != c.stamp.Job || m.Side >= len(h.lanes):
		return errors.New("a different join wrote the message under this group's name (run it with its former inputs and options, or use a new --group)")
	case m.Partitions != c.stamp.Partitions:
		return checkSize(m.Partitions, c.stamp.Partitions)
	}
	l, load := h.lanes[m.Side], &c.loads[m.Side]
	switch {
	case raw.Offset < l.position || c.replay && raw.Offset >= l.resumed.Delivered:
	case m.Rows == nil:
		l.hear(m, raw.Offset)
	default:
		if bad := load.decoder.Append(m.Rows); bad != nil {
			return fmt.Errorf("its rows cannot be read: %s (--schema makes all workers agree on the columns)", bad.Error())
		}
		load.stretches = append(load.stretches, stretch{l, raw.Offset, load.decoder.Len()})
	}
	return nil
}

// send gives the join each side's load, with a mark unless it is replayed.
func (c *collector) send(ctx context.Context, mark func(side int) *track.Mark) error {
	for side := range c.loads {
		next, err := c.unload(side)
		if err != nil {
			return err
		}
		if !c.replay {
			next.Track.Mark = mark(side)
		}
		if err := handOn(ctx, c.feeds[side], next, next); err != nil {
			return err
		}
	}
	return nil
}

func (c *collector) unload(index int) (flow.Batch, error) {
	side, load := c.sides[index], &c.loads[index]
	record, err := load.decoder.Record()
	if err != nil {
		return flow.Batch{}, err
	}
	defer record.Release()
	tickets, ids, times := record.Column(0), record.Column(1).(*array.Uint64), record.Column(2).(*array.Int64)
	if tickets.NullN()+ids.NullN()+times.NullN() > 0 {
		return flow.Batch{}, errors.New("a message lacks the columns that route its rows (give --shuffle a topic of its own)")
	}
	stamps := &track.Rows{IDs: slices.Clone(ids.Uint64Values()), Times: slices.Clone(times.Int64Values()), Replayed: c.replay}
	for _, stretch := range load.stretches {
		if !c.Routes.Counted[index] {
			break
		}
		settled := stretch.lane.settledBefore(stretch.offset, c.Window)
		for row := len(stamps.Muted); row < stretch.end; row++ {
			stamps.Muted = append(stamps.Muted, ticketAt(tickets, row).Guest || side.Timed && stamps.Times[row] < settled)
		}
	}
	c.topic.session.update(func() { c.leaveCrumbs(index, stamps.Times) })
	columns := make([]arrow.Array, side.Schema.NumFields())
	for i, column := range side.columns {
		columns[column] = record.Column(len(extras) + i)
		columns[column].Retain()
	}
	tickets.Retain()
	columns[len(columns)-1], load.stretches = tickets, load.stretches[:0]
	return flow.Batch{Record: load.makeRecord(columns, tickets.Len()), Track: stamps}, nil
}

// leaveCrumbs notes where a replay could start. It needs the session's mutex.
func (c *collector) leaveCrumbs(side int, times []int64) {
	from := 0
	for _, stretch := range c.loads[side].stretches {
		if stretch.end > from {
			stretch.lane.trail.Admit(stretch.offset, slices.Max(times[from:stretch.end]), track.Dawn)
		}
		stretch.lane.trail.Reach(stretch.offset + 1)
		from = stretch.end
	}
	for _, h := range c.holdings {
		h.lanes[side].trail.Reach(h.lanes[side].position)
	}
}

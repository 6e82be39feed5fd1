package s3store

import (
	"container/list"
	"slices"
	"sync"
)

// Objects are cached, and parts are buffered, in pages of one size. A read at a
// scattered place costs one page; a reader that moves forward gets whole ranges.
const (
	pageSize = 256 << 10
	mebibyte = (1 << 20) / pageSize // in pages, as are the sizes below

	cacheSize = 80 * mebibyte
	// A page must survive from its request until it is read, while as many pages
	// again are read before it. So maxAhead and maxRange together stay below half of cacheSize.
	maxAhead = 24 * mebibyte // shared among all streams
	maxRange = 8 * mebibyte
	minRange = 1 * mebibyte

	// maxSkip is how far a read may be from a stream and still continue it.
	// Transferring that much takes about as long as making another request.
	maxSkip = 2 * mebibyte
	// minStream is how many pages a stream must have touched before it gets read-ahead.
	minStream = 3
	// streamLifetime is how many pages others may read before an idle stream is forgotten.
	streamLifetime = 128
)

type buffer = [pageSize]byte

var buffers = sync.Pool{New: func() any { return new(buffer) }}

func newBuffer() *buffer { return buffers.Get().(*buffer) }

// A cache holds the pages of all objects that are open in one Store, so that
// memory does not grow with their number. Its methods need mu to be held.
type cache struct {
	mu      sync.Mutex
	pages   map[pageID]*page
	byAge   list.List // of *page; the one that was requested or read longest ago is first
	streams []*stream
	clock   int64 // counts the times that any stream moved to another page
}

func newCache() *cache { return &cache{pages: map[pageID]*page{}} }

type pageID struct {
	object *Object
	index  int64
}

type page struct {
	pageID
	buffer *buffer
	loaded chan struct{} // closed once buffer or err is set
	err    error
	users  int // the request that loads it, and reads that wait for it or copy from it
	age    *list.Element
}

// A stream is a series of reads that move forward through an object. It may
// come from several goroutines that work near each other.
type stream struct {
	pageID         // the furthest page that it has read
	touched  int64 // how many pages it has read
	lastUsed int64 // by the cache's clock
}

// add makes a page that is yet to be loaded. If every page is in use, the cache grows.
func (c *cache) add(id pageID) *page {
	for element := c.byAge.Front(); element != nil && len(c.pages) >= cacheSize; {
		old := element.Value.(*page)
		element = element.Next()
		if old.users == 0 {
			c.remove(old)
		}
	}
	p := &page{pageID: id, buffer: newBuffer(), loaded: make(chan struct{}), users: 1}
	p.age = c.byAge.PushBack(p)
	c.pages[id] = p
	return p
}

// addMissing adds up to count pages from first on. It stops at a page that is
// cached already, and at the end of the object.
func (c *cache) addMissing(first pageID, count int64) (added []*page) {
	for id := first; id.index < first.index+count && id.index*pageSize < id.object.size && c.pages[id] == nil; id.index++ {
		added = append(added, c.add(id))
	}
	return added
}

func (c *cache) remove(p *page) {
	delete(c.pages, p.pageID)
	c.byAge.Remove(p.age)
	buffers.Put(p.buffer)
}

// forget drops all that belongs to an object, of which no page may be in use.
func (c *cache) forget(o *Object) {
	for id, p := range c.pages {
		if id.object == o {
			c.remove(p)
		}
	}
	c.streams = slices.DeleteFunc(c.streams, func(s *stream) bool { return s.object == o })
}

// follow records a read. It returns the stream that the read moved forward, or nil.
func (c *cache) follow(id pageID) *stream {
	var nearest *stream
	distance := func(s *stream) int64 { return max(id.index-s.index, s.index-id.index) }
	for _, s := range c.streams {
		if s.object == id.object && distance(s) <= maxSkip && (nearest == nil || distance(s) < distance(nearest)) {
			nearest = s
		}
	}
	if nearest == nil {
		nearest = &stream{pageID: id}
		c.streams = append(c.streams, nearest)
	} else if id.index <= nearest.index {
		return nil
	}
	c.clock++
	nearest.index, nearest.lastUsed = id.index, c.clock
	nearest.touched++
	c.streams = slices.DeleteFunc(c.streams, func(s *stream) bool { return c.clock-s.lastUsed > streamLifetime })
	return nearest
}

// readAhead records a read, and adds the pages that should be requested because
// of it: a range that starts with the page itself or lies ahead of it, or none.
// A stream's ranges grow with its length, so that little is wasted when it ends.
func (c *cache) readAhead(id pageID) []*page {
	s := c.follow(id)
	if s == nil || s.touched < minStream {
		return nil
	}
	active := int64(0)
	for _, other := range c.streams {
		if other.touched >= minStream {
			active++
		}
	}
	ahead := min(s.touched, maxAhead/active)
	count := max(minRange, min(2*s.touched, maxRange, maxAhead/(2*active)))
	for next := id; next.index <= id.index+ahead; next.index++ {
		if c.pages[next] == nil {
			return c.addMissing(next, count)
		}
	}
	return nil
}

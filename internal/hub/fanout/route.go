package fanout

// Address is the part of an item that routes are indexed by.
type Address struct{ Session, Tenant string }

// Route selects items.
type Route[T any] struct {
	// Key names the route. Routes with the same key share a queue, so they must
	// select the same items. A route with no key has a queue to itself, which gets
	// only what [Reader.Push] gives it.
	Key string
	// Address has one field set, or none to select items of every address.
	Address
	// Match, if set, narrows the route further. It runs under the bus's lock.
	Match func(*T) bool
	// Adopt, if set, may change the route's copy of each item before any reader
	// sees it. It runs under the bus's lock.
	Adopt func(*T)
}

// routeIndex finds the queues that an item belongs in. The bus's lock guards it.
//
// A queue that senders can reach is in byKey and, according to its route's address,
// in exactly one of everything, bySession and byTenant. The maps hold no empty slice.
type routeIndex[T any] struct {
	everything []*queue[T]
	bySession  map[string][]*queue[T]
	byTenant   map[string][]*queue[T]
	byKey      map[string]*queue[T]

	// matched is the result of match, and is valid until the lock is released. It
	// is kept here so that a send allocates nothing.
	matched []*queue[T]
	// candidate is the copy of an item that Route.Match is shown. Showing it the
	// sender's own item would move that from the stack to the heap.
	candidate T
}

func newRouteIndex[T any]() routeIndex[T] {
	return routeIndex[T]{
		bySession: map[string][]*queue[T]{},
		byTenant:  map[string][]*queue[T]{},
		byKey:     map[string]*queue[T]{},
	}
}

// match sets x.matched to the queues that item belongs in.
func (x *routeIndex[T]) match(to Address, item *T) {
	x.matched = x.matched[:0]
	x.matchAmong(x.everything, item)
	if len(x.bySession) > 0 {
		x.matchAmong(x.bySession[to.Session], item)
	}
	if len(x.byTenant) > 0 {
		x.matchAmong(x.byTenant[to.Tenant], item)
	}
}

// matchAmong adds to x.matched those of queues whose Route.Match, if any, passes item.
func (x *routeIndex[T]) matchAmong(queues []*queue[T], item *T) {
	copied := false
	for _, q := range queues {
		if q.route.Match != nil {
			if !copied {
				x.candidate = *item
				copied = true
			}
			if !q.route.Match(&x.candidate) {
				continue
			}
		}
		x.matched = append(x.matched, q)
	}
}

// add makes items reach q, whose route must have a key that no other queue has.
func (x *routeIndex[T]) add(q *queue[T]) {
	x.byKey[q.route.Key] = q
	at := q.route.Address
	switch {
	case at.Session != "":
		x.bySession[at.Session] = append(x.bySession[at.Session], q)
	case at.Tenant != "":
		x.byTenant[at.Tenant] = append(x.byTenant[at.Tenant], q)
	default:
		x.everything = append(x.everything, q)
	}
}

// remove stops items from reaching q. It does nothing if q is not in the index.
func (x *routeIndex[T]) remove(q *queue[T]) {
	if x.byKey[q.route.Key] != q {
		return
	}
	delete(x.byKey, q.route.Key)
	at := q.route.Address
	switch {
	case at.Session != "":
		removeQueue(x.bySession, at.Session, q)
	case at.Tenant != "":
		removeQueue(x.byTenant, at.Tenant, q)
	default:
		x.everything = without(x.everything, q)
	}
}

// removeQueue removes q from index[key], and the key with its last queue.
func removeQueue[T any](index map[string][]*queue[T], key string, q *queue[T]) {
	index[key] = without(index[key], q)
	if len(index[key]) == 0 {
		delete(index, key)
	}
}

// queueFor returns the queue of a route, and makes it if there is none.
func (b *Bus[T]) queueFor(route Route[T]) *queue[T] {
	if q := b.routes.byKey[route.Key]; q != nil {
		return q
	}
	q := &queue[T]{bus: b, route: route}
	if route.Key != "" {
		b.routes.add(q)
	}
	return q
}

package persist

// batch holds the entries that the writer is storing, and how far it has come. It
// belongs to the writer's goroutine.
//
//	entries:  [ published ... | committed ... ]
//	commits:                  [ one for each  ]
//
// Entries are resolved, which means stored or rejected, strictly from the front.
type batch[E, R any] struct {
	entries  []E
	commits  []*Commit[E, R]
	resolved int  // The number of entries that are resolved.
	partSize int  // The number of entries to try in the next attempt.
	retried  bool // Some attempt at this batch has ended in a transient error.
}

// reset empties the batch, and keeps its memory for the next one.
func (b *batch[E, R]) reset() {
	clear(b.entries) // Let the payloads be collected.
	clear(b.commits)
	b.entries = b.entries[:0]
	b.commits = b.commits[:0]
	b.resolved = 0
	b.retried = false
}

// addCommit adds c at the end. No published entry may be added after it.
func (b *batch[E, R]) addCommit(c *Commit[E, R]) {
	b.entries = append(b.entries, c.Entry)
	b.commits = append(b.commits, c)
}

// published returns the number of published entries, which is also the index of
// the first commit's entry.
func (b *batch[E, R]) published() int { return len(b.entries) - len(b.commits) }

// commitAt returns the commit of entries[i], or nil if that entry was published.
func (b *batch[E, R]) commitAt(i int) *Commit[E, R] {
	if i < b.published() {
		return nil
	}
	return b.commits[i-b.published()]
}

// allResolved reports whether nothing is left to write.
func (b *batch[E, R]) allResolved() bool { return b.resolved == len(b.entries) }

// unresolvedCommits returns the commits that have no result yet.
func (b *batch[E, R]) unresolvedCommits() []*Commit[E, R] {
	resolvedCommits := max(b.resolved-b.published(), 0)
	return b.commits[resolvedCommits:]
}

// nextPart returns the first size unresolved entries, or all if there are fewer.
// It returns more where it would otherwise split joined commits.
func (b *batch[E, R]) nextPart(size int) []E {
	end := min(b.resolved+size, len(b.entries))
	for end < len(b.entries) {
		following := end - b.published() // An index of commits, unless it is negative.
		if following < 0 || !b.commits[following].Joined {
			break
		}
		end++
	}
	return b.entries[b.resolved:end]
}

// canSplit reports whether there is a smaller next part than this one. There is
// none if part is one entry, or one group of joined commits.
func (b *batch[E, R]) canSplit(part []E) bool { return len(part) > len(b.nextPart(1)) }

// halvePartSize narrows the search for the entry that made the store refuse part.
func (b *batch[E, R]) halvePartSize(part []E) {
	// The part is shorter than partSize at the end of the batch, and longer where
	// commits are joined. Halving the lesser of the two always makes progress.
	tried := min(b.partSize, len(part))
	b.partSize = max(tried/2, 1)
}

// doublePartSize lets the parts grow again after a success.
func (b *batch[E, R]) doublePartSize() { b.partSize = min(2*b.partSize, len(b.entries)) }

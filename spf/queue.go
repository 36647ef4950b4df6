package spf

// candidate is a node waiting to be settled.
type candidate struct {
	distance uint64
	node     Node
}

// queue is a binary min-heap. A node whose distance falls is pushed again, and
// its old entry is skipped when it comes up.
type queue []candidate

func (q *queue) push(c candidate) {
	heap := append(*q, c)
	i := len(heap) - 1
	for i > 0 && heap[(i-1)/2].distance > c.distance {
		heap[i] = heap[(i-1)/2]
		i = (i - 1) / 2
	}
	heap[i] = c
	*q = heap
}

func (q *queue) pop() candidate {
	heap := *q
	top, last := heap[0], heap[len(heap)-1]
	*q = heap[:len(heap)-1]
	i := 0
	for child := 1; child < len(*q); child = 2*i + 1 {
		if child+1 < len(*q) && heap[child+1].distance < heap[child].distance {
			child++
		}
		if heap[child].distance >= last.distance {
			break
		}
		heap[i], i = heap[child], child
	}
	heap[i] = last
	return top
}

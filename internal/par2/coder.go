package par2

import (
	"context"
	"crypto/subtle"

	"github.com/klauspost/reedsolomon"

	"example.com/capsule/internal/pipeline"
)

const (
	// One call to reedsolomon takes so many vectors, which are two shards each.
	// It allows 256 shards in all, and its kernels work on ten by ten.
	inputBatch  = 40
	outputBatch = 20
	// kernelWidth is the number of a slice's bytes that the kernels take at once.
	kernelWidth = 128
	// maxStripe is the width past which larger reads gain nothing.
	maxStripe = 1 << 20
)

// stripeMemory is about what a coder allocates. The garbage collector may
// double it. It is a variable so that tests get many stripes from small files.
var stripeMemory int64 = 40 << 20

// A coder computes weighted sums of slices. The sums of a large file do not fit
// in memory, so it works on one stripe at a time: the same range of bytes in
// every slice. Each byte of the input is still read only once.
type coder struct {
	*field
	sliceSize, width int64

	sums     []vector    // the results for the current stripe
	batch    []vector    // inputs on their way into the sums
	products []vector    // the output of one call to reedsolomon, which cannot add to the sums itself
	buffers  chan []byte // one for each worker, to read and write through
}

// A stripe is a range of bytes within each slice.
type stripe struct {
	offset int64
	length int
}

// A transfer reads or writes the part of the slice with that index which lies
// at an offset. Calls for different slices overlap. Those for one slice come in order.
type transfer func(index int, offset int64, p []byte) error

// A weights function gives the factor of each input in each output.
type weights func(output, input int) element

func newCoder(sliceSize int64, sums int) *coder {
	workers := pipeline.Workers()
	products := min(sums, outputBatch)
	widest := min(maxStripe, stripeMemory/int64(sums+inputBatch+products+workers))
	stripes := divideUp(sliceSize, max(widest, kernelWidth))
	c := &coder{field: theField(), sliceSize: sliceSize, width: roundUp(divideUp(sliceSize, stripes), kernelWidth)}
	c.sums = newVectors(sums, int(c.width/2))
	c.batch = newVectors(inputBatch, int(c.width/2))
	c.products = newVectors(products, int(c.width/2))
	c.buffers = make(chan []byte, workers)
	for range workers {
		c.buffers <- make([]byte, c.width)
	}
	return c
}

func newVectors(count, length int) []vector {
	// Shards that lie a multiple of 4 KiB apart compete for the same lines of
	// the processor's cache. An odd number of lines between them avoids that.
	const cacheLine = 64
	spacing := int(divideUp(int64(length), cacheLine)|1) * cacheLine
	shards := reedsolomon.AllocAligned(2*count, spacing)
	vectors := make([]vector, count)
	for i := range vectors {
		vectors[i] = vector{shards[2*i][:length], shards[2*i+1][:length]}
	}
	return vectors
}

// stripes yields the stripes that make up a slice.
func (c *coder) stripes(yield func(stripe) bool) {
	for offset := int64(0); offset < c.sliceSize; offset += c.width {
		if !yield(stripe{offset, int(min(c.width, c.sliceSize-offset))}) {
			return
		}
	}
}

// sumSlices sets c.sums to the weighted sums of one stripe of the inputs.
func (c *coder) sumSlices(ctx context.Context, s stripe, inputs int, read transfer, weight weights) error {
	for _, sum := range c.sums {
		sum.clear()
	}
	for first := 0; first < inputs; first += inputBatch {
		batch := c.batch[:min(inputBatch, inputs-first)]
		if err := c.read(ctx, s, batch, first, read); err != nil {
			return err
		}
		err := c.addProducts(ctx, c.sums, batch, func(output, input int) element { return weight(output, first+input) })
		if err != nil {
			return err
		}
	}
	return nil
}

// writeCombinations writes weighted sums of c.sums, as many as there are of those.
func (c *coder) writeCombinations(ctx context.Context, s stripe, weight weights, write transfer) error {
	for first := 0; first < len(c.sums); first += len(c.batch) {
		results := c.batch[:min(len(c.batch), len(c.sums)-first)]
		for _, result := range results {
			result.clear()
		}
		err := c.addProducts(ctx, results, c.sums, func(output, input int) element { return weight(first+output, input) })
		if err != nil {
			return err
		}
		if err := c.write(ctx, s, results, first, write); err != nil {
			return err
		}
	}
	return nil
}

// read fills vectors from the slices whose indexes start at first.
func (c *coder) read(ctx context.Context, s stripe, vectors []vector, first int, read transfer) error {
	return c.each(ctx, len(vectors), func(i int, buffer []byte) error {
		if err := read(first+i, s.offset, buffer[:s.length]); err != nil {
			return err
		}
		// What lies past the stripe in the buffer reaches only the same place
		// in the results, which is never written out.
		c.load(vectors[i], buffer)
		return nil
	})
}

// write is the reverse of read.
func (c *coder) write(ctx context.Context, s stripe, vectors []vector, first int, write transfer) error {
	return c.each(ctx, len(vectors), func(i int, buffer []byte) error {
		c.store(buffer, vectors[i])
		return write(first+i, s.offset, buffer[:s.length])
	})
}

// each runs n jobs side by side, and lends each a buffer.
func (c *coder) each(ctx context.Context, n int, job func(i int, buffer []byte) error) error {
	return pipeline.Each(ctx, cap(c.buffers), n, func(_ context.Context, _ *struct{}, i int) error {
		buffer := <-c.buffers
		defer func() { c.buffers <- buffer }()
		return job(i, buffer)
	})
}

// addProducts adds every input to every output, each time with its weight.
func (c *coder) addProducts(ctx context.Context, outputs, inputs []vector, weight weights) error {
	for out := 0; out < len(outputs); out += outputBatch {
		for in := 0; in < len(inputs); in += inputBatch {
			if err := ctx.Err(); err != nil {
				return err
			}
			products := c.products[:min(outputBatch, len(outputs)-out)]
			batch := inputs[in:min(in+inputBatch, len(inputs))]
			err := c.multiply(products, batch, func(output, input int) element { return weight(out+output, in+input) })
			if err != nil {
				return err
			}
			for i, product := range products {
				for half, sum := range outputs[out+i] {
					subtle.XORBytes(sum, sum, product[half])
				}
			}
		}
	}
	return nil
}

// multiply sets the outputs to weighted sums of the inputs, in one call to reedsolomon.
func (c *coder) multiply(outputs, inputs []vector, weight weights) error {
	rows := reedsolomon.AllocAligned(2*len(outputs), 2*len(inputs))
	for out := range outputs {
		for in := range inputs {
			m := c.matrix(weight(out, in))
			copy(rows[2*out][2*in:], m[0][:])
			copy(rows[2*out+1][2*in:], m[1][:])
		}
	}
	encoder, err := reedsolomon.New(2*len(inputs), 2*len(outputs),
		reedsolomon.WithCustomMatrix(rows), reedsolomon.WithInversionCache(false))
	if err != nil {
		return err
	}
	shards := make([][]byte, 0, 2*(len(inputs)+len(outputs)))
	for _, vectors := range [][]vector{inputs, outputs} {
		for _, v := range vectors {
			shards = append(shards, v[0], v[1])
		}
	}
	return encoder.Encode(shards)
}

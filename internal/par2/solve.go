package par2

import (
	"context"

	"github.com/klauspost/reedsolomon"
)

// A solution says how to compute the lost slices. Take from each of its
// recovery slices the share of all the slices that were found. What remains is
// a weighted sum of the lost slices alone, and each lost slice is in turn a
// weighted sum of those remainders.
type solution struct {
	recovery []recoverySlice // as many as there are lost slices
	// rows has one for each lost slice. Its second half holds the weights of the remainders.
	rows []vector
}

func (s *solution) weight(lost, remainder int) element {
	return s.rows[lost].at(len(s.rows) + remainder)
}

// solve inverts the weights of the lost slices, by Gauss-Jordan elimination.
//
// In PAR 2.0, a recovery slice now and then says nothing that the others have
// not. So they are taken one at a time, and such a one is passed over. If too
// few remain, the solution has fewer recovery slices than rows, and is of no use.
func solve(ctx context.Context, lost []int, available []recoverySlice) (*solution, error) {
	f, n := theField(), len(lost)
	s := &solution{rows: make([]vector, n)}
	unused := newVectors(n+1, 2*n)
	equation, unused := unused[0], unused[1:]

	for _, r := range available {
		if len(s.recovery) == n {
			break
		}
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		equation.clear()
		for column, slice := range lost {
			equation.set(column, f.weight(slice, r.exponent))
		}
		equation.set(n+len(s.recovery), one)
		for column, row := range s.rows {
			if row[0] != nil {
				f.addMultiple(equation, row, equation.at(column))
			}
		}

		pivot := 0
		for pivot < n && equation.at(pivot) == 0 {
			pivot++
		}
		if pivot == n {
			continue
		}
		scaled := unused[len(s.recovery)]
		f.addMultiple(scaled, equation, f.inverse(equation.at(pivot)))
		for _, row := range s.rows {
			if row[0] != nil {
				f.addMultiple(row, scaled, row.at(pivot))
			}
		}
		s.rows[pivot] = scaled
		s.recovery = append(s.recovery, r)
	}
	return s, nil
}

// addMultiple adds factor times v to sum.
func (f *field) addMultiple(sum, v vector, factor element) {
	var bytes reedsolomon.LowLevel
	for out, row := range f.matrix(factor) {
		for in, c := range row {
			if c != 0 {
				bytes.GalMulSliceXor(c, v[in], sum[out])
			}
		}
	}
}

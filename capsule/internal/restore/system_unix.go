//go:build unix && !linux && !darwin

package restore

import "errors"

func (node) setAttribute(string, string) error { return errors.ErrUnsupported }

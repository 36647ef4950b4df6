package config

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	toml "github.com/pelletier/go-toml/v2/unstable"

	"github.com/bgpspf/bgpspf/internal/text"
)

// wrongType names the kind of a value and not the value, which may be a password.
func wrongType(v *value, wanted string) error {
	found := "a date or time"
	switch v.kind {
	case toml.String:
		found = "a string"
	case toml.Bool:
		found = "true or false"
	case toml.Integer:
		found = "a number"
	case toml.Float:
		found = "a number with a fraction or exponent"
	case toml.Array:
		found = "a list"
	case toml.Table, toml.ArrayTable:
		found = "a table"
	}
	return fmt.Errorf("must be %s, not %s", wanted, found)
}

// parsed reads a string through parse.
func parsed[T any](field *T, parse func(string) (T, error)) setter {
	return func(v *value) error {
		if v.kind != toml.String {
			return wrongType(v, `a string in "quotes"`)
		}
		result, err := parse(v.text)
		if err == nil {
			*field = result
		}
		return err
	}
}

func orEmpty(parse func(string) (string, error)) func(string) (string, error) {
	return func(s string) (string, error) {
		if s == "" {
			return "", nil
		}
		return parse(s)
	}
}

func boolean(field *bool) setter {
	return func(v *value) error {
		if v.kind != toml.Bool {
			return wrongType(v, "true or false without quotes")
		}
		*field = v.text == "true"
		return nil
	}
}

func optionalBoolean(field **bool) setter {
	return func(v *value) error {
		*field = new(bool)
		return boolean(*field)(v)
	}
}

type number interface {
	uint8 | uint16 | uint32 | uint64 | int
}

func integer[T number](field *T, least, most T) setter {
	return func(v *value) error {
		if v.kind != toml.Integer {
			return wrongType(v, fmt.Sprintf("a whole number from %d to %d without quotes", least, most))
		}
		n, err := strconv.ParseInt(v.text, 0, 64)
		if err != nil || n < int64(least) || n > int64(most) {
			return fmt.Errorf("%.30s is out of range; use %d to %d", v.text, least, most)
		}
		*field = T(n)
		return nil
	}
}

// namedInteger reads a number, or a name that stands for one.
func namedInteger[T number](field *T, names map[string]T, least, most T) setter {
	return func(v *value) error {
		if v.kind != toml.String {
			return integer(field, least, most)(v)
		}
		n, known := names[strings.ToLower(strings.TrimSpace(v.text))]
		if !known {
			choices := slices.Sorted(maps.Keys(names))
			return fmt.Errorf("%s is not a known name; use a number without quotes, or one of %s%s",
				text.Quote(v.text), strings.Join(choices, ", "), text.DidYouMean(v.text, choices))
		}
		*field = n
		return nil
	}
}

func duration(field *time.Duration, least, most time.Duration) setter {
	return func(v *value) error {
		d, err := time.ParseDuration(strings.ReplaceAll(strings.ToLower(v.text), " ", ""))
		_, notNumber := strconv.ParseFloat(v.text, 64)
		switch {
		case err != nil && notNumber == nil:
			return fmt.Errorf(`%.30s has no unit; write "%.30[1]ss" or "%.30[1]sms"`, v.text)
		case err != nil && v.kind == toml.String:
			return fmt.Errorf(`%s is not a duration; write one such as "100ms", "9s" or "5m"`, text.Quote(v.text))
		case err != nil:
			return wrongType(v, `a duration such as "100ms" or "9s"`)
		case d < least || d > most:
			return fmt.Errorf("%v is out of range; use %v to %v", d, least, most)
		}
		*field = d
		return nil
	}
}

func seconds(field *time.Duration, least, most time.Duration) setter {
	return func(v *value) error {
		if err := duration(field, least, most)(v); err != nil {
			return err
		}
		if *field%time.Second != 0 {
			return fmt.Errorf("BGP carries whole seconds; write %q", field.Round(time.Second))
		}
		return nil
	}
}

func choice[T ~string](field *T, choices ...T) setter {
	return parsed(field, func(s string) (T, error) {
		if word := T(strings.ToLower(strings.TrimSpace(s))); slices.Contains(choices, word) {
			return word, nil
		}
		var words []string
		for _, c := range choices {
			if c != "" {
				words = append(words, string(c))
			}
		}
		fix := cmp.Or(text.DidYouMean(s, words), `; use "`+strings.Join(words, `" or "`)+`", or remove the line`)
		return "", fmt.Errorf("%s is not known%s", text.Quote(s), fix)
	})
}

// list reads a list, or a single item as a list of one. An empty list is nil.
func list[T any](field *[]T, item func(*T) setter) setter {
	return func(v *value) error {
		items := v.children
		if v.kind != toml.Array {
			items = []*value{v}
		}
		*field = nil
		var errs []error
		for _, source := range items {
			var result T
			if err := item(&result)(source); err != nil {
				errs = append(errs, lineError{err, source.line})
			} else {
				*field = append(*field, result)
			}
		}
		return errors.Join(errs...)
	}
}

// set reads a list in which neither order nor repetition matters.
func set[T comparable](field *[]T, item func(*T) setter, compare func(a, b T) int) setter {
	return func(v *value) error {
		err := list(field, item)(v)
		slices.SortFunc(*field, compare)
		*field = slices.Compact(*field)
		return err
	}
}

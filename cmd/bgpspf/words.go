package main

import (
	"fmt"
	"slices"
	"strings"

	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/bgpspf/bgpspf/internal/render"
	"github.com/bgpspf/bgpspf/internal/text"
)

// enum is an enum of the API. Their values are numbered from 1 without gaps.
type enum interface {
	~int32
	protoreflect.Enum
}

func words[E enum]() []string {
	var all []string
	for value := E(1); int(value) < value.Descriptor().Values().Len(); value++ {
		all = append(all, render.Word(value))
	}
	return all
}

func parseWords[E enum](what string, given []string) ([]E, error) {
	choices := words[E]()
	var values []E
	for _, word := range given {
		i := slices.Index(choices, word)
		if i < 0 {
			return nil, fmt.Errorf("%s %s is not one of %s%s", what, text.Quote(word), strings.Join(choices, ", "), text.DidYouMean(word, choices))
		}
		values = append(values, E(i+1))
	}
	return values, nil
}

package link

import (
	"maps"
	"slices"
)

// maxAbsentIDs bounds how many names of ports that are gone keep their ID.
const maxAbsentIDs = 4096

// linkIDs gives each port name a link identifier that is not zero and not in use.
type linkIDs struct {
	byName map[string]uint32
	last   uint32
}

func newLinkIDs(stored map[string]uint32) *linkIDs {
	ids := &linkIDs{byName: map[string]uint32{}}
	for _, name := range slices.Sorted(maps.Keys(stored)) {
		if id := stored[name]; ids.free(id) {
			ids.byName[name], ids.last = id, max(ids.last, id)
		}
	}
	return ids
}

func (ids *linkIDs) free(id uint32) bool {
	for _, taken := range ids.byName {
		if taken == id {
			return false
		}
	}
	return id != 0
}

func (ids *linkIDs) of(name string, present []device) uint32 {
	if id, ok := ids.byName[name]; ok {
		return id
	}
	if len(ids.byName) >= len(present)+maxAbsentIDs {
		maps.DeleteFunc(ids.byName, func(name string, _ uint32) bool {
			return !slices.ContainsFunc(present, func(d device) bool { return d.name == name })
		})
	}
	ids.last++
	for !ids.free(ids.last) {
		ids.last++
	}
	ids.byName[name] = ids.last
	return ids.last
}

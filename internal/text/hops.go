package text

import (
	"fmt"
	"strings"
)

// HopMarks writes what follows a next hop: its labels, as in "[16004/24001]",
// and its weight, as in "*2". Either may be absent.
func HopMarks(weight uint32, labels []uint32) (marks string) {
	if len(labels) > 0 {
		marks = strings.ReplaceAll(fmt.Sprint(labels), " ", "/")
	}
	if weight > 0 {
		marks += fmt.Sprint("*", weight)
	}
	return marks
}

package text

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
)

var bandwidthForm = regexp.MustCompile(`^(\d+(?:\.\d+)?) ?([kKmMgGtT])(?:b|bps|b/s|bit|bit/s|bE|E)?$`)

// ParseBandwidth reads bits per second with a unit, such as "100G".
func ParseBandwidth(s string) (uint64, error) {
	form := bandwidthForm.FindStringSubmatch(strings.TrimSpace(s))
	if form == nil {
		return 0, errors.New(`must be bits per second with a unit of K, M, G or T, such as "100G" or "2.5G"`)
	}
	amount, err := strconv.ParseFloat(form[1], 64)
	amount *= math.Pow(1000, float64(1+strings.Index("KMGT", strings.ToUpper(form[2]))))
	if err != nil || amount < 1e3 || amount > 1e15 {
		return 0, fmt.Errorf(`%s is out of range; use "1K" to "1000T"`, Quote(s))
	}
	return uint64(math.Round(amount)), nil
}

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

package main

import (
	"fmt"
	"html"
	"math"
	"strings"
	"time"
)

// The plot's geometry, in pixels. Its axis is logarithmic.
const (
	plotWidth, axisLeft, decadeWidth = 860, 230, 104
	rowHeight, topMargin             = 18, 30
	decades                          = 5
	axisStart                        = time.Millisecond

	ourColour, otherColour = "#0b63c5", "#9aa4af"
)

// chart is rows of horizontal bars.
type chart struct {
	strings.Builder
	y int
}

func position(d time.Duration) float64 {
	return axisLeft + decadeWidth*min(max(math.Log10(float64(d)/float64(axisStart)), 0.02), decades)
}

func (c *chart) title(format string, arguments ...any) {
	c.y += rowHeight * 3 / 2
	fmt.Fprintf(c, `<text x="10" y="%d" font-weight="bold">%s</text>`+"\n", c.y, html.EscapeString(fmt.Sprintf(format, arguments...)))
}

// bar reaches to the median, and its whisker to the worst run.
func (c *chart) bar(label, colour string, t Timing) {
	if len(t) == 0 {
		return
	}
	c.y += rowHeight
	median, worst := position(t.median().Took), position(t.worst().Took)
	fmt.Fprintf(c, `<text x="%d" y="%d" text-anchor="end">%s</text>`, axisLeft-8, c.y, html.EscapeString(label))
	fmt.Fprintf(c, `<path d="M%d %dH%.0f" stroke="%s" stroke-width="12"/>`, axisLeft, c.y-4, median, colour)
	fmt.Fprintf(c, `<path d="M%.0f %dH%.0f" stroke="#222"/><text x="%.0f" y="%d">%v</text>`+"\n", median, c.y-4, worst, worst+6, c.y, t.median())
}

func (r *Results) plot() string {
	c := &chart{y: topMargin - rowHeight/2}
	for _, contest := range contests {
		for _, group := range byPrefixes(r.SideBySide) {
			c.title("%s, %s prefixes", contest.name, formatCount(group[0].Prefixes))
			for _, result := range group {
				colour := otherColour
				if result.Name == ourName {
					colour = ourColour
				}
				c.bar(result.Name, colour, contest.of(result))
			}
		}
	}
	for _, result := range r.Scale {
		if len(result.OnePrefix) > 0 && !result.Tenth {
			c.title("a %s with %s routes and %s nodes", result.Role, formatCount(result.Routes), formatCount(result.Nodes))
			for _, e := range result.Events {
				c.bar(e.Name, ourColour, e.Timing)
			}
		}
	}

	var svg strings.Builder
	height := c.y + rowHeight
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" font-family="sans-serif" font-size="12" fill="#222">`+"\n", plotWidth, height)
	svg.WriteString(`<title>Time until the kernel is right</title><rect width="100%" height="100%" fill="#fff"/>` + "\n")
	for decade, tick := 0, axisStart; decade <= decades; decade, tick = decade+1, tick*10 {
		x := axisLeft + decade*decadeWidth
		label := fmt.Sprintf("%d ms", tick.Milliseconds())
		if tick >= time.Second {
			label = fmt.Sprintf("%.0f s", tick.Seconds())
		}
		fmt.Fprintf(&svg, `<path d="M%d %dV%d" stroke="#e1e4e8"/><text x="%d" y="%d" text-anchor="middle">%s</text>`+"\n", x, topMargin-6, height, x, topMargin-12, label)
	}
	return svg.String() + c.String() + "</svg>\n"
}

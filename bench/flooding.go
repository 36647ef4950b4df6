package main

import (
	"context"
	"errors"
	"fmt"
	"os/exec"
	"regexp"
	"strconv"
)

var floodingLine = regexp.MustCompile(`one AS (true|false), (.+) fails: (\d+) UPDATEs with (\d+) NLRI on (\d+) sessions, one NLRI at most (\d+) times`)

// flooding runs the simulator's own benchmark, and reads what it logs.
func (b *bench) flooding(ctx context.Context) error {
	b.results.Flooding = nil
	output, err := exec.CommandContext(ctx, "go", "test", "-v", "-run", "^$", "-bench", "^BenchmarkFlooding$", "-benchtime", "1x",
		module+"/internal/sim").CombinedOutput()
	for _, match := range floodingLine.FindAllStringSubmatch(string(output), -1) {
		result := FloodingResult{OneAS: match[1] == "true", Failure: match[2]}
		for i, field := range []*int{&result.Updates, &result.NLRI, &result.Sessions, &result.MostRepeats} {
			*field, _ = strconv.Atoi(match[3+i]) // it is all digits
		}
		b.results.Flooding = append(b.results.Flooding, result)
		b.say("%s", match[0])
	}
	if err != nil || len(b.results.Flooding) == 0 {
		return errors.Join(err, fmt.Errorf("the simulator said:\n%s", output))
	}
	return nil
}

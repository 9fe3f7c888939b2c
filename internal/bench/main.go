// Command bench measures eventhub beside its peers and prints a table of ratios.
//
// Each row runs both sides in turn, several times, and takes the median of each.
// Everything runs in this process or on loopback, for a fixed number of events.
//
// table.go runs the rows, measure.go has the clocks and the gauges of memory, and load.go
// has the events that most rows publish. The other files are named for the feature or
// the peer that they measure, and allRows lists their rows. scale.go prints a table of its own.
package main

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"regexp"
	"runtime"
	"runtime/pprof"
	"slices"
)

// allRows returns the rows in the order of the table.
func allRows() []row {
	return slices.Concat(
		fanoutRows(),
		logRows(),
		consumerRows(),
		sseRows(),
		providerRows(),
		workflowRows(),
		conversationRows(),
		postgresRows(),
		otelRows(),
	)
}

func main() {
	pattern := flag.String("run", "", "run only the rows whose name matches this regular expression")
	rounds := flag.Int("rounds", 5, "runs of each side")
	profile := flag.String("cpuprofile", "", "run only eventhub's side, and write a CPU profile to this file")
	scale := flag.Bool("scale", false,
		"print instead the table for 1 and 10 million stored events, which needs 3 GB of disk")
	flag.Parse()

	var err error
	if *scale {
		err = scaleTable(os.Stdout, 1_000_000, 10_000_000)
	} else {
		err = run(*pattern, *rounds, *profile)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// run prints the table of the rows whose names match pattern. If profile names a file, it
// leaves out the peers and writes a CPU profile there.
func run(pattern string, rounds int, profile string) error {
	match, err := regexp.Compile(pattern)
	if err != nil {
		return err
	}
	rows := slices.DeleteFunc(allRows(), func(r row) bool { return !match.MatchString(r.name) })
	if len(rows) == 0 || rounds < 1 {
		return errors.New("nothing to run: check -run and -rounds")
	}
	if profile != "" {
		file, err := os.Create(profile)
		if err != nil {
			return err
		}
		defer file.Close()
		if err := pprof.StartCPUProfile(file); err != nil {
			return err
		}
		defer pprof.StopCPUProfile()
		for i := range rows {
			rows[i].peer = nil
		}
	}
	fmt.Printf("%s, %s/%s, %d cores, median of %d\n\n",
		runtime.Version(), runtime.GOOS, runtime.GOARCH, runtime.GOMAXPROCS(0), rounds)
	return table(os.Stdout, rows, rounds)
}

package main

import (
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/eventhub-go/eventhub/internal/compat/api"
)

func TestTheCommandsAreAsListed(t *testing.T) {
	var facts []string
	var list func(*cobra.Command)
	list = func(command *cobra.Command) {
		facts = append(facts, command.CommandPath())
		command.LocalFlags().VisitAll(func(flag *pflag.Flag) {
			facts = append(facts, strings.TrimSpace(command.CommandPath()+" --"+flag.Name+" "+flag.Value.Type()))
			if flag.Shorthand != "" {
				facts = append(facts, command.CommandPath()+" -"+flag.Shorthand+" is --"+flag.Name)
			}
		})
		for _, sub := range command.Commands() {
			list(sub)
		}
	}
	list(new(app).rootCommand())
	api.Hold(t, "cli.txt", facts)
}

package chain_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"time"

	"github.com/cacaonode/cacaonode/chain"
	"github.com/cacaonode/cacaonode/exchange/bundle"
)

func ExampleVerify() {
	file, err := os.Open("../testdata/sample.car")
	if err != nil {
		log.Fatal(err)
	}
	options := chain.Options{At: time.Now()}
	presentation, err := bundle.Read(file, options)
	if err != nil {
		log.Fatal(err)
	}
	verdict, err := chain.Verify(context.Background(), presentation, presentation.Roots()[0], options)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(verdict.Status, verdict.Grants[0].Ability, verdict.Grants[0].Resource)
	// Output: valid crud/read https://files.example.com/reports/q3.pdf
}

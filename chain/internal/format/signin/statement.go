package signin

import (
	"iter"
	"strings"

	"github.com/cacaonode/cacaonode/chain/internal/fault"
	"github.com/cacaonode/cacaonode/chain/internal/format/recap"
	"github.com/cacaonode/cacaonode/chain/internal/format/siwx"
	"github.com/cacaonode/cacaonode/chain/internal/token"
)

// statement is a statement line that may have been signed, and why that would break rule 4.
type statement struct {
	text *string
	flaw error
}

// readReCap takes the token's grants from the last resource, and returns the statements that may have
// been signed: some libraries store the sentence, and some leave the verifier to append it.
func readReCap(t *token.Token, m *siwx.Message, options Options) (iter.Seq[statement], error) {
	r, mayHoldSentence := options.ReCap, options.ReCap == nil
	if r == nil {
		var err error
		if r, err = recap.Parse(m.Resources[len(m.Resources)-1], options.Limits); err != nil {
			return nil, err
		}
	}
	t.Grants, t.Proofs = r.Grants, r.Proofs
	sentence, err := r.Sentence(options.Limits)
	if err != nil {
		return nil, err
	}
	stored := ""
	if m.Statement != nil {
		stored = *m.Statement
	}
	// The second sentence is seldom needed and slow to sort, so it is written only when asked for.
	other := func() string {
		if text, err := r.WalletConnectSentence(options.Limits); err == nil {
			return text
		}
		return sentence
	}
	return func(yield func(statement) bool) {
		hasPreamble := mayHoldSentence && strings.Contains(stored, recap.Preamble)
		if hasPreamble && (strings.HasSuffix(stored, sentence) || strings.HasSuffix(stored, other())) {
			yield(statement{text: m.Statement})
			return
		}
		asStored := func() bool {
			return yield(statement{m.Statement, fault.RecapMismatch.Errorf(
				"the signed statement %s does not end with the ReCap's sentence, %q", fault.Quote(stored), abbreviate(sentence))})
		}
		if hasPreamble && !asStored() || !yield(statement{text: new(recap.Append(m.Statement, sentence))}) {
			return
		}
		if second := other(); second != sentence && !yield(statement{text: new(recap.Append(m.Statement, second))}) {
			return
		}
		if mayHoldSentence && !hasPreamble {
			asStored()
		}
	}, nil
}

// abbreviate leaves out the preamble, which is the same in every sentence, and bounds the rest.
func abbreviate(sentence string) string {
	const most = 400
	entries := strings.TrimPrefix(sentence, recap.Preamble)
	if len(entries) > most {
		entries = entries[:most] + "…"
	}
	return "…" + entries
}

package browser_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/eventhub-go/eventhub/internal/e2e/internal/browser"
)

// The driver keeps a copy of each element, which it updates on a goroutine of
// its own. With -race this fails if a step reads that copy unguarded.
func TestAnElementMayChangeWhileItIsUsed(t *testing.T) {
	page := browser.Open(t, `data:text/html,<input><button>0</button>`)
	browser.Eval[int](page, `{
		const [input, button] = document.body.children;
		button.onclick = () => button.textContent++;
		setInterval(() => [input, button].forEach(each => each.toggleAttribute("data-busy")), 1);
	}`)
	const rounds = 30
	for range rounds {
		page.Type("input", "a")
		page.Click("button")
	}
	assert.Equal(t, strings.Repeat("a", rounds), browser.Eval[string](page, `document.querySelector("input").value`))
	assert.Equal(t, rounds, browser.Eval[int](page, `Number(document.querySelector("button").textContent)`))
}

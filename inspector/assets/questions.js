// The questions of a session that wait for an answer.

import { features, needsWorkflowRoutes, post, sessionPath } from "./api.js";
import { textBlock } from "./code.js";
import { $, action, el, icon, show } from "./dom.js";
import { count, cut } from "./format.js";

const mostShown = 5;

export function showQuestions(tape) {
  const open = [...tape.questions.values()].filter((row) => !row.end);
  show(
    $("questions"),
    open.slice(0, mostShown).map((row) => card(tape, row)),
    open.length > mostShown && el("p.muted", {}, `and ${count(open.length - mostShown, "later question")}`),
  );
}

function card(tape, { question: { id, prompt, type, options = [] }, events }) {
  const answer = (spec, label, fields) =>
    action(
      spec,
      {},
      async (button) => {
        const value = button.closest(".question").querySelector("input")?.value ?? "";
        await post(sessionPath(tape.session, "input"), { id, value, ...fields });
        $("rows").focus();
      },
      cut(label, 200),
    );
  const controls = () =>
    type === "approval"
      ? [
          el("input", { placeholder: "Comment (optional)", "aria-label": "Comment", maxlength: 10_000 }),
          answer("button.reject", "Reject", { approved: false }),
          answer("button.primary.approve", "Approve", { approved: true }),
        ]
      : options.map((option) => answer("button.option", option, { value: option }));
  return el(
    "div.question",
    { "data-key": events[0].id, role: "group", "aria-label": "Open question" },
    el("h3", {}, icon("question"), type === "approval" ? "Waiting for approval" : "Waiting for a choice"),
    textBlock("prompt", prompt),
    features.answer
      ? el("div.answers", {}, controls())
      : el("p.muted", {}, `It cannot be answered here, since ${needsWorkflowRoutes}.`),
  );
}

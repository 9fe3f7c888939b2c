// The questions of a session that wait for an answer.

import { features, needsWorkflowRoutes, post, sessionPath } from "./api.js";
import { textBlock } from "./code.js";
import { byId, el, icon, show } from "./dom.js";
import { count, truncate } from "./format.js";
import { actionButton } from "./widgets.js";

const maxShownQuestions = 5;
const maxLabelLength = 200;
const maxCommentLength = 10_000;

// showQuestions shows a card for each of a tape's first open questions, and counts the rest.
export function showQuestions(tape) {
  const openRows = [...tape.questions.values()].filter((row) => !row.end);
  const cards = openRows.slice(0, maxShownQuestions).map((row) => questionCard(tape.session, row));
  const restCount = openRows.length - cards.length;
  show(byId("questions"), cards, restCount > 0 && el("p.muted", {}, `and ${count(restCount, "later question")}`));
}

function questionCard(session, { question, events }) {
  const title = question.type === "approval" ? "Waiting for approval" : "Waiting for a choice";
  return el(
    "div.question",
    { "data-key": events[0].id, role: "group", "aria-label": "Open question" },
    el("h3", {}, icon("question"), title),
    textBlock("prompt", question.prompt),
    answerControls(session, question),
  );
}

function answerControls(session, { id, type, options = [] }) {
  if (!features.answer) return el("p.muted", {}, `It cannot be answered here, since ${needsWorkflowRoutes}.`);

  if (type === "approval") {
    return el(
      "div.answers",
      {},
      el("input", { placeholder: "Comment (optional)", "aria-label": "Comment", maxlength: maxCommentLength }),
      answerButton("button.reject", "Reject", session, { id, approved: false }),
      answerButton("button.primary.approve", "Approve", session, { id, approved: true }),
    );
  }
  const buttons = options.map((option) => answerButton("button.option", option, session, { id, value: option }));
  return el("div.answers", {}, buttons);
}

// answerButton makes a button that sends an answer. If the answer has no value, the card's comment is its value.
function answerButton(spec, label, session, { id, ...answer }) {
  async function send(button) {
    const comment = button.closest(".question").querySelector("input")?.value ?? "";
    await post(sessionPath(session, "input"), { id, value: comment, ...answer });
    // The card is about to go, and the focus would be lost with it.
    byId("rows").focus();
  }
  return actionButton(spec, {}, send, truncate(label, maxLabelLength));
}

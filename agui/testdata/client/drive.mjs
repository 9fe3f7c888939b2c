// Drives the real AG-UI client for the Go tests. Each line of standard input is an order for one run, as JSON. For each
// order, one line of standard output reports what the client made of the run. The types "order" and "report" in
// driver_test.go list their fields.

import { createInterface } from "node:readline";
import { HttpAgent } from "@ag-ui/client";

// warnings has those of the current run. The client only warns of fields that it strips and of patches that do not
// apply, so the tests need the warnings to notice either.
let warnings = [];
console.warn = (...words) => warnings.push(words.join(" "));
// The client logs the same error that the run throws, which is in the report.
console.error = () => {};

// A thread keeps its agent, and so its messages and state, from one run to the next.
const agentByThread = new Map();

// replayingAgent returns a new agent that gets a recorded response in place of asking a server.
function replayingAgent(recorded) {
  const headers = { "Content-Type": "text/event-stream" };
  const fetch = async () => new Response(recorded, { headers });
  return new HttpAgent({ url: "recorded:", fetch });
}

// threadAgent returns a thread's agent, pointed at url, which may differ from that of its last run.
function threadAgent(thread, url) {
  if (!agentByThread.has(thread)) agentByThread.set(thread, new HttpAgent({ threadId: thread, url }));
  const agent = agentByThread.get(thread);
  agent.url = url;
  return agent;
}

// run carries out an order, and returns its report.
async function run(order) {
  const agent = order.recorded === undefined ? threadAgent(order.thread, order.url) : replayingAgent(order.recorded);
  warnings = [];
  const report = { events: [], warnings };
  if (order.say) agent.addMessage({ id: `user-${agent.messages.length}`, role: "user", content: order.say });

  const subscriber = {
    onEvent({ event }) {
      report.events.push(event);
      if (order.abortAt && event.delta === order.abortAt) agent.abortRun();
    },
    onRunFinishedEvent({ pendingToolCallIds }) {
      report.pendingCalls = pendingToolCallIds;
    },
  };
  try {
    const { result } = await agent.runAgent({ runId: order.runId, resume: order.resume }, subscriber);
    report.result = result;
  } catch (error) {
    report.error = String(error);
  }
  return { ...report, messages: agent.messages, state: agent.state, interrupts: agent.pendingInterrupts };
}

for await (const line of createInterface({ input: process.stdin })) {
  const report = await run(JSON.parse(line));
  console.log(JSON.stringify(report));
}

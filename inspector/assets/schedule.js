// Ways to run work that is asked for more often than it needs to be done.

// oncePerFrame returns a function that has draw run before the next paint, once however often it is called.
export function oncePerFrame(draw) {
  let isRequested = false;
  return () => {
    if (isRequested) return;
    isRequested = true;
    requestAnimationFrame(() => {
      isRequested = false;
      draw();
    });
  };
}

// oneAtATime returns a function that runs async work. Calls that come while the work is under way return at once, and
// have it run one more time afterwards.
export function oneAtATime(work) {
  let isRunning = false;
  let isRequested = false;
  return async () => {
    isRequested = true;
    if (isRunning) return;
    isRunning = true;
    try {
      while (isRequested) {
        isRequested = false;
        await work();
      }
    } finally {
      isRunning = false;
    }
  };
}

// poll runs work now and then at an interval, for as long as the page lives, but not while the tab is hidden. It
// returns a function that runs the work out of turn.
export function poll(work, intervalMs) {
  const run = oneAtATime(work);

  async function runIfVisible() {
    if (!document.hidden) await run();
  }

  async function tick() {
    try {
      await runIfVisible();
    } finally {
      setTimeout(tick, intervalMs);
    }
  }

  document.addEventListener("visibilitychange", runIfVisible);
  tick();
  return run;
}

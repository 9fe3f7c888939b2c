// Numbers, times and values as short text.

const numbers = new Intl.NumberFormat("en");

export const number = (n) => numbers.format(n);

export const count = (n, noun) => `${number(n)} ${noun}${n === 1 ? "" : "s"}`;

export function bytes(n) {
  if (n < 1024) return `${n} B`;
  return n < 1 << 20 ? `${(n / 1024).toFixed(1)} KiB` : `${(n / (1 << 20)).toFixed(1)} MiB`;
}

export function duration(ms) {
  if (ms < 999.5) return `${Math.max(Math.round(ms), 0)} ms`;
  if (ms < 59_950) return `${Number((ms / 1000).toFixed(ms < 10_000 ? 2 : 1))} s`;
  const seconds = Math.round(ms / 1000);
  const [big, bigName, small, smallName] =
    seconds < 3600 ? [60, "min", 1, "s"] : seconds < 86_400 ? [3600, "h", 60, "min"] : [86_400, "d", 3600, "h"];
  const rest = Math.floor((seconds % big) / small);
  return `${Math.floor(seconds / big)} ${bigName}` + (rest ? ` ${rest} ${smallName}` : "");
}

// offset writes a time since the start of a session, such as 1:02.350.
export function offset(ms) {
  const pad = (n, width = 2) => String(Math.floor(n)).padStart(width, "0"),
    t = Math.max(ms, 0);
  if (t >= 360_000_000) return duration(t);
  if (t >= 3_600_000) return `${Math.floor(t / 3_600_000)}:${pad((t / 60_000) % 60)}:${pad((t / 1000) % 60)}`;
  return `${Math.floor(t / 60_000)}:${pad((t / 1000) % 60)}.${pad(t % 1000, 3)}`;
}

const clock = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" },
  day = { month: "short", day: "numeric" };
const today = new Intl.DateTimeFormat(undefined, clock),
  otherDay = new Intl.DateTimeFormat(undefined, day);
const exact = new Intl.DateTimeFormat(undefined, {
  year: "numeric",
  ...day,
  ...clock,
  second: "2-digit",
  fractionalSecondDigits: 3,
});

export const moment = (time) => exact.format(new Date(time));

export function roughly(time) {
  const date = new Date(time);
  return (date.toDateString() === new Date().toDateString() ? today : otherDay).format(date);
}

export const cut = (text, most) =>
  text.length > most ? text.slice(0, most).replace(/[\ud800-\udbff]$/, "") + "…" : text;

const previewLength = 200;

// preview returns the start of a value on one line. It costs the same for a value of any size.
export function preview(value) {
  const parts = [];
  let left = previewLength;
  const add = (text) => (left -= parts[parts.push(text) - 1].length);
  const walk = (v) => {
    if (typeof v === "string") return add(JSON.stringify(cut(v, Math.max(left, 0))));
    if (v instanceof Number) return add(cut(v.source, previewLength));
    if (v === null || typeof v !== "object") return add(String(v ?? null));
    const isList = Array.isArray(v);
    let separator = "";
    add(isList ? "[" : "{");
    for (const key of isList ? v.keys() : Object.keys(v)) {
      if (add(separator) <= 0) {
        add("…");
        break;
      }
      if (!isList) add(cut(key, 60) + ": ");
      walk(v[key]);
      separator = ", ";
    }
    return add(isList ? "]" : "}");
  };
  walk(value);
  return parts.join("");
}

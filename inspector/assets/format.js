// Numbers, times and values as short text.

const kibibyte = 1024;
const mebibyte = 1024 * kibibyte;

// These lengths of time are in milliseconds.
export const second = 1000;
export const minute = 60 * second;
export const hour = 60 * minute;
export const day = 24 * hour;

// A preview stops after about previewLength characters, and cuts the keys of objects at previewKeyLength.
export const previewLength = 200;
const previewKeyLength = 60;

const numberFormat = new Intl.NumberFormat("en");

const clockFields = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
const dayFields = { month: "short", day: "numeric" };
const clockFormat = new Intl.DateTimeFormat(undefined, clockFields);
const dayFormat = new Intl.DateTimeFormat(undefined, dayFields);
const exactFormat = new Intl.DateTimeFormat(undefined, {
  year: "numeric",
  ...dayFields,
  ...clockFields,
  second: "2-digit",
  fractionalSecondDigits: 3,
});

// number writes a number with separators, such as "12,345".
export function number(value) {
  return numberFormat.format(value);
}

// count writes an amount with its noun, such as "1 event" or "2 events".
export function count(amount, noun) {
  const plural = amount === 1 ? "" : "s";
  return `${number(amount)} ${noun}${plural}`;
}

// bytes writes a size, such as "1.5 KiB".
export function bytes(size) {
  if (size < kibibyte) return `${size} B`;
  if (size < mebibyte) return `${(size / kibibyte).toFixed(1)} KiB`;
  return `${(size / mebibyte).toFixed(1)} MiB`;
}

// duration writes a length of time, such as "250 ms", "1.25 s" or "5 h 2 min".
export function duration(ms) {
  // The first two limits lie just below the next unit, so that rounding never gives "1000 ms" or "60 s".
  if (ms < second - 0.5) return `${Math.max(Math.round(ms), 0)} ms`;
  if (ms < minute - 50) {
    const decimals = ms < 10 * second ? 2 : 1;
    const withoutTrailingZeros = Number((ms / second).toFixed(decimals));
    return `${withoutTrailingZeros} s`;
  }

  const rounded = Math.round(ms / second) * second;
  if (rounded < hour) return inTwoUnits(rounded, minute, "min", second, "s");
  if (rounded < day) return inTwoUnits(rounded, hour, "h", minute, "min");
  return inTwoUnits(rounded, day, "d", hour, "h");
}

// inTwoUnits writes a length of time in a large unit and, if enough is left over, a small one.
function inTwoUnits(ms, largeUnit, largeName, smallUnit, smallName) {
  const large = Math.floor(ms / largeUnit);
  const small = Math.floor((ms % largeUnit) / smallUnit);
  return small ? `${large} ${largeName} ${small} ${smallName}` : `${large} ${largeName}`;
}

// offset writes a time since the start of a session: "1:02.350" in the first hour, then "1:02:03", and from 100 hours
// on a duration.
export function offset(ms) {
  const elapsed = Math.max(ms, 0);
  if (elapsed >= 100 * hour) return duration(elapsed);

  const seconds = zeroPadded((elapsed / second) % 60, 2);
  if (elapsed >= hour) {
    const minutes = zeroPadded((elapsed / minute) % 60, 2);
    return `${Math.floor(elapsed / hour)}:${minutes}:${seconds}`;
  }
  const milliseconds = zeroPadded(elapsed % second, 3);
  return `${Math.floor(elapsed / minute)}:${seconds}.${milliseconds}`;
}

function zeroPadded(value, digits) {
  return String(Math.floor(value)).padStart(digits, "0");
}

// exactTime writes a date and a time, down to the millisecond.
export function exactTime(time) {
  return exactFormat.format(new Date(time));
}

// roughTime writes the hour and minute of a time today, and the day of any other.
export function roughTime(time) {
  const date = new Date(time);
  const isToday = date.toDateString() === new Date().toDateString();
  return isToday ? clockFormat.format(date) : dayFormat.format(date);
}

// truncate cuts text that is longer than maxLength, and adds "…". It does not leave half of a surrogate pair.
export function truncate(text, maxLength) {
  if (text.length > maxLength) {
    const start = text.slice(0, maxLength).replace(/[\ud800-\udbff]$/, "");
    return `${start}…`;
  }
  return text;
}

// preview writes the start of a JSON value on one line. It stops early, so a large value costs little.
export function preview(root) {
  const parts = [];
  let room = previewLength;

  function write(text) {
    parts.push(text);
    room -= text.length;
  }

  function writeValue(value) {
    if (typeof value === "string") {
      write(JSON.stringify(truncate(value, Math.max(room, 0))));
    } else if (value instanceof Number) {
      // stream.js boxes a number that a double would change, and keeps its digits in "source".
      write(truncate(value.source, previewLength));
    } else if (value === null || typeof value !== "object") {
      write(String(value ?? null));
    } else {
      writeContainer(value);
    }
  }

  function writeContainer(container) {
    const isArray = Array.isArray(container);
    const keys = isArray ? container.keys() : Object.keys(container);
    let separator = "";
    write(isArray ? "[" : "{");
    for (const key of keys) {
      write(separator);
      if (room <= 0) {
        write("…");
        break;
      }
      if (!isArray) write(`${truncate(key, previewKeyLength)}: `);
      writeValue(container[key]);
      separator = ", ";
    }
    write(isArray ? "]" : "}");
  }

  writeValue(root);
  return parts.join("");
}

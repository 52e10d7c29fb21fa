// What outlasts a reload. It is kept for each tab and each run, and only in this browser.

import { say } from "./dom.js";

export function recall(run, name) {
  try {
    return JSON.parse(sessionStorage.getItem(`${run.id} ${name}`));
  } catch {
    return null;
  }
}

export function keep(run, name, value) {
  try {
    sessionStorage.setItem(`${run.id} ${name}`, JSON.stringify(value));
  } catch {
    say(`This browser has no room to keep the ${name}, so a reload will lose it.`);
  }
}

/** A file is kept as its bytes, since only the server knows its encoding. */
export async function keepFile(run, name, file) {
  const bytes = new Uint8Array(await file.arrayBuffer());
  keep(run, name, { name: file.name, text: Array.from(bytes, (x) => String.fromCharCode(x)).join("") });
}

export function recallFile(run, name) {
  const kept = recall(run, name);
  return kept && new File([Uint8Array.from(kept.text, (x) => x.charCodeAt(0))], kept.name);
}

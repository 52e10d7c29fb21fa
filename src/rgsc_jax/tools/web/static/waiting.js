// A line that says what the page is waiting for, and for how long.

import { $ } from "./dom.js";

const PATIENCE_MILLISECONDS = 400;
const jobs = new Set();

function tell() {
  const [job] = [...jobs].filter(({ since }) => Date.now() - since > PATIENCE_MILLISECONDS).slice(-1);
  $("waiting").hidden = !job;
  if (!job) return;
  const seconds = Math.floor((Date.now() - job.since) / 1000);
  const why = seconds >= 3 ? ` ${seconds} s. The first time is slow, because it is compiled.` : "";
  $("waiting").textContent = `${job.what}…${why}`;
}

/** The promise's result. `what` is shown while it is pending. */
export async function waitingFor(what, promise) {
  const job = { what, since: Date.now() };
  const timer = setInterval(tell, PATIENCE_MILLISECONDS / 2);
  jobs.add(job);
  try {
    return await promise;
  } finally {
    jobs.delete(job);
    clearInterval(timer);
    tell();
  }
}

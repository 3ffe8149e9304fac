// The requests that a station's page makes to the daemon.

import { address } from "../feed.js";

export const code = decodeURIComponent(location.pathname.split("/").pop()).toUpperCase();
export const DAY_S = 86400;

const newest = new Map();

export const pathOf = (part, query) => `stations/${code}${part && `/${part}`}?${new URLSearchParams(query)}`;

// Fetch one part of the page's data. Call `show` with the response, or `fail` with an error
// message. A newer request for the same part cancels this one.
export async function ask(part, query, show, fail) {
  newest.get(part)?.abort();
  const { signal } = newest.set(part, new AbortController()).get(part);
  let answer;
  try {
    const reply = await fetch(address(pathOf(part, query)), { signal });
    if (!reply.ok) return fail(await reply.text());
    answer = await reply.json();
  } catch {
    return signal.aborted || fail("the daemon does not answer");
  }
  show(answer);
}

// What the station's page asks the daemon for.

import { address } from "../feed.js";

export const code = decodeURIComponent(location.pathname.split("/").pop()).toUpperCase();
export const DAY_S = 86400;

const newest = new Map();

export const pathOf = (part, query) => `stations/${code}${part && `/${part}`}?${new URLSearchParams(query)}`;

// Gives the answer to `show`, or the failure in words to `fail`, unless it has been asked again since.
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

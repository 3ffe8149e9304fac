// Who is reviewing. The browser keeps the name and the token, and sends the token with each change.

import { address } from "./feed.js";
import { byId, element } from "./text.js";

const KEY = `onsetd reviewer ${address(".").pathname}`;

export const reviewer = () => JSON.parse(localStorage.getItem(KEY));

// Send a request that needs the token, and return its answer. A failure throws the daemon's words.
export async function post(path, body, token = reviewer()?.token) {
  const headers = { "Content-Type": "application/json", "Review-Token": token ?? "" };
  const reply = await fetch(address(path), { method: "POST", headers, body: JSON.stringify(body) }).catch(() => {
    throw new Error("The daemon does not answer, so nothing is saved yet.");
  });
  if (!reply.ok) throw Object.assign(new Error((await reply.text()).trim()), { status: reply.status });
  return reply.json();
}

// Fill the element `sign-in` with a form, or with the reviewer's name and a way to sign out.
export function showSignIn(onChange, onProblem) {
  const set = (value) => {
    value ? localStorage.setItem(KEY, JSON.stringify(value)) : localStorage.removeItem(KEY);
    onProblem("");
    showSignIn(onChange, onProblem);
    onChange();
  };
  if (reviewer()) {
    const out = element("button", { onclick: () => set(null) }, "Sign out");
    return byId("sign-in").replaceChildren(element("span", { className: "faint" }, reviewer().name), out);
  }
  const field = (name, more) => element("input", { placeholder: name, ariaLabel: name, required: true, ...more });
  const name = field("Your name", { maxLength: 64, autocomplete: "username" });
  const token = field("Review token", { type: "password", pattern: " *[!-~]+ *", autocomplete: "current-password" });
  const onsubmit = (submit) => {
    submit.preventDefault();
    const given = { name: name.value, token: token.value.trim() };
    post("review/sign-in", {}, given.token).then(() => set(given), (error) => onProblem(error.message));
  };
  byId("sign-in").replaceChildren(element("form", { className: "keys", onsubmit }, name, token, element("button", {}, "Sign in")));
}

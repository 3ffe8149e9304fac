// The card that takes a station out for maintenance, and brings it back.

import { post, reviewer, showSignIn } from "../reviewer.js";
import { byId, setText, utc } from "../text.js";
import { code } from "./requests.js";

let [about, reload] = [null, null];

function say(words) {
  setText("review-problem", words);
  byId("review-problem").hidden = !words;
}

function send(fields) {
  post(`../stations/${code}/maintenance`, { reviewer: reviewer().name, ...fields }).then(() => reload(say("")), (error) => say(error.message));
}

function show() {
  const { maintenance, may_maintain: mayWrite } = about;
  byId("maintenance-card").hidden = !(mayWrite || maintenance);
  byId("sign-in").hidden = !mayWrite;
  byId("maintenance-form").hidden = !(mayWrite && reviewer());
  byId("maintenance-end").hidden = !maintenance;
  setText("maintenance-note", maintenance ? `until ${utc(maintenance.until)}, by ${maintenance.by}: ${maintenance.reason}` : "in service");
}

export function showMaintenance(found, loadAgain) {
  if (!about) showSignIn(show, say);
  [about, reload] = [found, loadAgain];
  show();
}

byId("maintenance-form").onsubmit = (submit) => {
  submit.preventDefault();
  send({ reason: byId("maintenance-reason").value, until: byId("maintenance-until").value });
};
byId("maintenance-end").onclick = () => send({ until: null });

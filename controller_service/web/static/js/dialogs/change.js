// The dialog of every change: its fields, a note for the audit trail, and Stop still in reach.

import { stopButton, tellOutcome } from "../actions.js";
import { call, change, route } from "../api.js";
import { h } from "../dom.js";
import { refresh } from "../service.js";
import { cancelButton, form, noteField, openDialog, vouching } from "./form.js";

/**
 * `body()` gives what to send to `path`, `done(status)` what to say afterwards, and `then(status)`
 * what to do. `isMeant()` may ask about a slip first.
 * `seen(status)` gives the version of what the change is based on. It is null for a plain fact.
 * A `preview` follows what is typed. Enter asks for it first, but Confirm never waits for it.
 */
export function changeDialog(status, options) {
  const { title, fields, method = "PUT", path, body, done, then, preview, onclose } = options;
  const { isMeant = () => true, seen = ({ version }) => version, movesPump = true } = options;
  const note = noteField();
  const confirm = h("button.primary", {}, "Confirm");
  const look = preview && h("button", {}, "Preview");
  const vouch = vouching(
    () => seen?.(status),
    () => seen?.(whenRefused),
  );
  let whenRefused = status;

  /** The tick vouches for the change that the refusal tells of, which no poll may have brought. */
  async function refused(error) {
    if (error.status === 409) whenRefused = await call(route(status.name));
    vouch.offer(error);
  }

  async function submit(pressed) {
    if (preview && pressed !== confirm) {
      // A second Enter confirms, but never past a warning. The verdict must stay in view.
      preview.show().then((isFine) => {
        if (isFine && document.activeElement !== note.control)
          confirm.focus({ preventScroll: true });
      });
      return;
    }
    if (!(await isMeant())) return;
    const sent = { ...body(), ...vouch.read(), note: note.read() };
    const after = await change(method, route(status.name, ...path), sent).catch(refused);
    dialog.close();
    tellOutcome(after, done(after), movesPump && seen);
    then?.(after);
    refresh();
  }

  const content = form(
    [...fields, preview?.node, note.node, ...vouch.nodes],
    [cancelButton(), look, confirm],
    submit,
  );
  const dialog = openDialog(title, content, {
    subject: status.title,
    corner: stopButton(status, () => dialog.close()),
  });
  dialog.addEventListener("close", () => [preview?.clear(), onclose?.()]);
}

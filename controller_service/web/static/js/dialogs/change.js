// The dialog of every change: its fields, a note for the audit trail, and Stop still in reach.

import { stopButton } from "../actions.js";
import { change, route } from "../api.js";
import { h } from "../dom.js";
import { refresh } from "../service.js";
import { toast } from "../toast.js";
import { cancelButton, field, form, input, openDialog } from "./form.js";

/**
 * `body()` gives what to send to `path`, `done(status)` what to say afterwards, and `then(status)`
 * what to do.
 * With a `preview`, Confirm waits until the present value has been previewed, or could not be.
 */
export function changeDialog(status, options) {
  const { title, fields, method = "PUT", path, body, done, then, preview } = options;
  const note = input({ maxlength: 500, spellcheck: "true" });
  const confirm = h("button.primary", { disabled: Boolean(preview) }, "Confirm");
  const look = preview && h("button", {}, "Preview");

  async function submit(pressed) {
    if (preview && pressed !== confirm) {
      const outcome = await preview.show();
      if (!outcome) return;
      confirm.disabled = false;
      // A second Enter confirms, but never past a warning. The verdict must stay in view.
      if (outcome === "fine" && document.activeElement !== note)
        confirm.focus({ preventScroll: true });
      return;
    }
    const sent = { ...body(), note: note.value.trim() || null };
    const after = await change(method, route(status.name, ...path), sent);
    dialog.close();
    toast(done(after));
    then?.(after);
    refresh();
  }

  const content = form(
    [
      ...fields,
      preview?.node,
      field("Note", note, { hint: "Optional. It goes in the audit trail." }),
    ],
    [cancelButton(), look, confirm],
    submit,
  );
  const dialog = openDialog(title, content, {
    subject: status.title,
    corner: stopButton(status, () => dialog.close()),
  });
  if (preview) {
    dialog.addEventListener("close", preview.clear);
    preview.source.addEventListener("input", () => {
      confirm.disabled = true;
      preview.clear();
    });
  }
}

// An entry in the logbook.

import { change, route } from "../api.js";
import { h } from "../dom.js";
import { toast } from "../toast.js";
import { cancelButton, field, form, openDialog } from "./form.js";

export const noteArea = () => h("textarea", { required: true, maxlength: 2000, rows: 2 });
export const writeNote = (name, note) => change("POST", route(name, "notes"), { note });

export function noteDialog({ name, title }) {
  const text = noteArea();
  const content = form(
    [field("Note", text)],
    [cancelButton(), h("button.primary", {}, "Save")],
    async () => {
      await writeNote(name, text.value);
      dialog.close();
      toast("The note is saved.");
    },
  );
  const dialog = openDialog("Add a note", content, { subject: title });
}

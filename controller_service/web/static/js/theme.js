// Light or dark. Not a module: it must run before the first paint, or a dark room gets a flash.

(() => {
  const root = document.documentElement;
  const system = matchMedia("(prefers-color-scheme: dark)");
  const ofSystem = () => (system.matches ? "dark" : "light");
  let chosen = null;

  function apply() {
    root.dataset.theme = chosen ?? ofSystem();
    dispatchEvent(new Event("themechange"));
  }

  addEventListener("themetoggle", () => {
    const next = root.dataset.theme === "dark" ? "light" : "dark";
    // Toggling back to the system's theme follows the system again.
    chosen = next === ofSystem() ? null : next;
    apply();
    try {
      if (chosen) localStorage.setItem("digester.theme", chosen);
      else localStorage.removeItem("digester.theme");
    } catch {
      // Storage is forbidden: the choice lasts until the page is reloaded.
    }
  });
  try {
    chosen = localStorage.getItem("digester.theme");
  } catch {
    // As above.
  }
  system.addEventListener("change", apply);
  apply();
})();

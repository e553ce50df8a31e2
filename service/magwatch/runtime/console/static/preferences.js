// What this device remembers. A kiosk browser may forbid storage; the console works without it.

export function recall(name) {
  try {
    return localStorage.getItem(`magwatch.${name}`);
  } catch {
    return null;
  }
}

export function remember(name, text) {
  try {
    localStorage.setItem(`magwatch.${name}`, text);
  } catch {
    // It then lasts until the page is closed.
  }
}

/** Applies a menu now and at each change, and remembers the choice. */
export function bindMenu(menu, apply) {
  const stored = recall(menu.id);
  if ([...menu.options].some((option) => option.value === stored)) menu.value = stored;
  apply(menu.value);
  menu.addEventListener("change", () => {
    remember(menu.id, menu.value);
    apply(menu.value);
  });
}

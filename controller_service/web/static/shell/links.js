// The console's addresses: #/SECTION/NAME/TAB.

export const reactorLink = (name, tab = "process") => `#/reactors/${encodeURIComponent(name)}/${tab}`;
export const runLink = (name, tab = "trends") => `#/runs/${encodeURIComponent(name)}/${tab}`;

function decoded(part) {
  try {
    return decodeURIComponent(part);
  } catch {
    return part;
  }
}

export function currentRoute() {
  const [section, name, tab] = location.hash.replace(/^#\/?/, "").split("/").map(decoded);
  return { section, name, tab };
}

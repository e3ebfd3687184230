// When the book is opened from a folder, a browser shows a text file where it should save it.
// So each such file also comes as a script, which calls saveFile with its packed content.

async function saveFile(name, packed) {
  const bytes = Uint8Array.from(atob(packed), (letter) => letter.charCodeAt(0));
  const content = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  const type = "application/octet-stream"; // or the browser may add .txt to the name
  const file = new Blob([await new Response(content).blob()], { type });
  const link = document.createElement("a");
  link.href = URL.createObjectURL(file);
  link.download = name;
  link.click();
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[download]");
  if (link?.protocol === "file:" && !link.href.endsWith(".zip")) {
    event.preventDefault();
    const script = document.createElement("script");
    script.src = `${link.href}.js`;
    document.head.append(script);
  }
});

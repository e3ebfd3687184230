// Answer boxes. answers.py supplies the values and the verdicts of `check`.

const DECIMAL = /^[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i;
const UNREADABLE = "Write a number such as 0.76, 0,76, 1/3, 1e-3 or −2.";

function readDecimal(text) {
  const plain = text
    .trim()
    .replace(/[−–]/g, "-")
    .replace(/^([+-])\s+/, "$1")
    .replace(/(?<=\d)\s(?=\d{3}(\D|$))/g, "") // as in 5 000
    .replace(",", ".");
  return DECIMAL.test(plain) ? Number(plain) : NaN;
}

// A decimal or a fraction of two. Anything else gives NaN: the text is never run as code.
function readNumber(text) {
  const [above, below = 1, ...more] = text.split("/").map(readDecimal);
  const value = above / below;
  return more.length === 0 && Number.isFinite(value) ? value : NaN;
}

function unveil(text) {
  const bytes = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  return [...new Float64Array(bytes.buffer)];
}

function verdictOn(values, marking) {
  const largest = (numbers) => Math.max(...numbers.map(Math.abs));
  for (const [veiled, rtol, verdict] of marking.known) {
    const other = unveil(veiled);
    if (largest(values.map((value, i) => value - other[i])) <= rtol * largest(other)) {
      return verdict;
    }
  }
  return marking.otherwise;
}

// What to say of these texts, and how they were read.
function mark(texts, marking) {
  if (texts.every((text) => !text)) {
    return [marking.unanswered, ""];
  }
  if (texts.includes("")) {
    return ["Fill in every entry.", ""];
  }
  const values = texts.map(readNumber);
  const bad = values.findIndex(Number.isNaN);
  if (bad >= 0) {
    return [`Cannot read “${texts[bad]}”. ${UNREADABLE}`, ""];
  }
  const read = values.map((value) => Number(value.toPrecision(10))).join(" and ");
  return [verdictOn(values, marking), `Read as ${read}`];
}

function connectAnswer(form) {
  const show = (verdict, reading) => {
    form.querySelector(".verdict").textContent = verdict;
    form.querySelector(".reading").textContent = reading;
  };
  form.addEventListener("input", () => show("", ""));
  form.addEventListener("submit", (event) => {
    event.preventDefault();
    const texts = [...form.querySelectorAll("input")].map((field) => field.value.trim());
    show(...mark(texts, JSON.parse(form.dataset.marking)));
  });
}

document.addEventListener("DOMContentLoaded", () => {
  document.querySelectorAll("form.answer").forEach(connectAnswer);
});

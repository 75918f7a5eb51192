for (const box of document.querySelectorAll(".search")) {
  const field = box.querySelector("input"), count = box.querySelector("output");
  const rows = [...box.nextElementSibling.querySelectorAll("tbody tr")];
  const texts = rows.map(row => [...[...row.cells].map(cell => cell.textContent), row.dataset.also].join(" ").toLowerCase());
  const filter = () => {
    const words = field.value.toLowerCase().split(/\s+/);
    rows.forEach((row, place) => { row.hidden = !words.every(word => texts[place].includes(word)); });
    const shown = rows.filter(row => !row.hidden).length;
    count.value = `${shown.toLocaleString("en")} of ${rows.length.toLocaleString("en")} rows`;
  };
  field.addEventListener("input", filter);
  filter();
  box.hidden = false;
}

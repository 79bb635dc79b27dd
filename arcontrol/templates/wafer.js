const layers = {{ wafer.layers | tojson }};
const choice = document.querySelector("#wafer select");
const map = document.querySelector("#wafer svg");
const saving = document.querySelector("#wafer a.drawing");

function show(layer) {
  for (const part of ["title", "low", "high"]) {
    map.querySelector(`.${part}`).textContent = layer[part];
  }
  map.querySelectorAll(".die").forEach((die, number) => {
    const look = layer.dies[number];
    die.setAttribute("fill", look.ink);
    die.querySelector("rect").setAttribute("fill", look.fill);
    die.querySelector(".value").textContent = look.text;
  });
  saving.href = "data:image/svg+xml," + encodeURIComponent(new XMLSerializer().serializeToString(map));
}

choice.addEventListener("change", () => show(layers[choice.selectedIndex]));
show(layers[choice.selectedIndex]);
choice.hidden = saving.hidden = false;

// Print each block's peak northward acceleration, using only docs/wire-format.md:
//   npm install && node subscribe.js tcp://127.0.0.1:5556

const { Subscriber } = require("zeromq");

async function main(endpoint) {
  const socket = new Subscriber();
  socket.connect(endpoint);
  socket.subscribe("data/");
  const nextSeq = new Map();

  for await (const [, json, payload] of socket) {
    // A JavaScript number cannot hold nanoseconds since 1970, so those are read as text.
    const header = JSON.parse(json.toString().replace(/("\w+_ns":)\s*(-?\d+)/g, '$1"$2"'));
    if (header.v !== 1) throw new Error(`cannot read version ${header.v} of the wire format`);
    const { station, seq, n, columns, flags } = header;

    if (seq > nextSeq.get(station)) console.error(`${station}: lost ${seq - nextSeq.get(station)} message(s)`);
    nextSeq.set(station, seq + 1);

    const north = columns.indexOf("acc_n");
    let peak = 0;
    for (let row = 0; row < n; row++) {
      peak = Math.max(peak, Math.abs(payload.readDoubleLE(8 * (row * columns.length + north))));
    }
    console.log([station, seq, BigInt(header.start_ns), peak, ...flags].join(" "));
  }
}

main(process.argv[2]);

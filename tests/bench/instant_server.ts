// A server whose first token comes at once, so that only the path to it is timed. The reply ends a
// moment later. Run by Bun; prints its URL.
const event = (data) => `data: ${JSON.stringify(data)}\n\n`;

const { port } = Bun.serve({
  hostname: "127.0.0.1",
  port: 0,
  async fetch(request) {
    const prompt_tokens = Math.ceil((await request.arrayBuffer()).byteLength / 4);
    return new Response(
      new ReadableStream({
        async start(stream) {
          stream.enqueue(event({ choices: [{ delta: { content: "Yes" } }] }));
          await Bun.sleep(3);
          stream.enqueue(
            event({ choices: [{ delta: { content: "." }, finish_reason: "stop" }] }) +
              event({ choices: [], usage: { prompt_tokens, completion_tokens: 2 } }) +
              "data: [DONE]\n\n",
          );
          stream.close();
        },
      }),
    );
  },
});
console.log(`http://127.0.0.1:${port}`);
// It stops by itself if its benchmark dies.
setTimeout(() => process.exit(1), 900_000);

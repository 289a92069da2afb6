import { createFileRoute } from "@tanstack/react-router";
import { ValidationError } from "moonq/tasks";
import { welcome } from "../../tasks.server.ts";

export const Route = createFileRoute("/api/signups")({
  server: {
    handlers: {
      POST: async ({ request }) => {
        try {
          const job = await welcome.enqueue(await request.json().catch(() => undefined));
          return Response.json({ id: job.id }, { status: 202 });
        } catch (error) {
          if (error instanceof ValidationError)
            return Response.json({ issues: error.issues }, { status: 400 });
          throw error;
        }
      },
    },
  },
});

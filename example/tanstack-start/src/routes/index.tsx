import { createFileRoute } from "@tanstack/react-router";
import { createServerFn } from "@tanstack/react-start";
import { welcome } from "../tasks.server.ts";

const signUp = createServerFn({ method: "POST" })
  .validator((form: FormData) => ({ email: String(form.get("email")) }))
  .handler(async ({ data }) => {
    await welcome.enqueue(data);
    return new Response(null, { status: 303, headers: { location: "/" } });
  });

export const Route = createFileRoute("/")({
  component: () => (
    <form action={signUp.url} method="post" encType="multipart/form-data">
      <input name="email" type="email" aria-label="Email" required />
      <button type="submit">Sign up</button>
    </form>
  ),
});

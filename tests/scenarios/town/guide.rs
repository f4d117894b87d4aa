//! Running the commands of a page of the manual.

use std::process::Command;

use super::{Run, Town};

/// The ports that the manual uses, and whose they are.
const PORTS: [(&str, &str); 6] = [
    ("9000", "ca"),
    ("9001", "bank"),
    ("9002", "uni"),
    ("9003", "shop"),
    ("3000", "upstream"),
    ("9100", "metrics"),
];

impl Town {
    /// Follows a guide from top to bottom, and returns what its commands printed.
    ///
    /// Each command of an `sh` block runs in a shell and must succeed; `obol serve NAME.toml` starts
    /// that daemon. A block that begins with ```` ```toml NAME ```` or ```` ```csv NAME ```` is saved
    /// under that name.
    pub async fn follow_guide(&self, page: &str) -> String {
        let path = format!("{}/docs/{page}", env!("CARGO_MANIFEST_DIR"));
        let localise = |text: String, (port, name): &(&str, &str)| {
            text.replace(&format!(":{port}"), &format!(":{}", self.port(name)))
        };
        let text = PORTS.iter().fold(std::fs::read_to_string(path).unwrap(), localise);
        let mut printed = String::new();
        for block in text.split("```").skip(1).step_by(2) {
            let (info, body) = block.split_once('\n').unwrap();
            if let Some((_, file)) = info.split_once(' ') {
                self.write(file, body);
            } else if info == "sh" {
                for line in body.replace("\\\n", " ").lines() {
                    printed += &self.follow_line(line).await;
                }
            }
        }
        printed
    }

    async fn follow_line(&self, line: &str) -> String {
        if let Some((name, _)) =
            line.strip_prefix("obol serve ").and_then(|rest| rest.split_once(".toml"))
        {
            let number = |config: String| {
                config.split("listen = ").nth(1)?.split(['"', ':']).nth(2)?.parse().ok()
            };
            let port = number(String::from_utf8(self.read(&format!("{name}.toml"))).unwrap());
            self.start_at(name, port.unwrap()).await;
            return String::new();
        }
        let binary = std::path::Path::new(env!("CARGO_BIN_EXE_obol")).parent().unwrap();
        let mut shell = Command::new("sh");
        shell
            .args(["-ec", line])
            .current_dir(self.path(""))
            .env("OBOL_WALLET", self.path("alice.wallet"));
        let run = Run::of(
            shell.env("PATH", format!("{}:{}", binary.display(), std::env::var("PATH").unwrap())),
        )
        .ok();
        run.text() + &run.stderr
    }
}

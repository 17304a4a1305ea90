//! A scratch folder to run the command in.

use std::process::Command;

pub struct Folder(tempfile::TempDir);

impl Folder {
    /// The `table` is in `data.csv`.
    pub fn with_data(table: &str) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("data.csv", table);
        folder
    }

    pub fn write(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    /// Standard output and then standard error. `B_2` stands for the label with its space.
    #[track_caller]
    pub fn run(&self, arguments: &str, status: i32) -> String {
        let arguments = arguments.split_whitespace().map(|one| one.replace("B_2", "B 2"));
        let output = Command::new(env!("CARGO_BIN_EXE_hida"))
            .args(arguments)
            .current_dir(&self.0)
            .output()
            .unwrap();
        let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
        assert_eq!(output.status.code(), Some(status), "{text}");
        text
    }

    /// The means that a prediction prints.
    #[track_caller]
    pub fn means(&self, arguments: &str) -> Vec<f64> {
        let text = self.run(&format!("predict m.json data.csv {arguments}"), 0);
        text.lines().skip(1).map_while(|line| line.split(',').nth(1)?.parse().ok()).collect()
    }
}

//! Compiles every definition under `proto/`, with no need for `protoc`.

use std::error::Error;
use std::path::{Path, PathBuf};
use std::{env, fs, io};

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=proto");
    let mut files = Vec::new();
    collect(Path::new("proto"), &mut files)?;
    files.sort();

    // Reflection describes the API alone, not the journal or the etcd client.
    let api = files
        .iter()
        .filter(|file| file.starts_with("proto/clearing/v1"));
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler
        .include_imports(true)
        .include_source_info(true)
        .open_files(api)?;
    let out = PathBuf::from(env::var("OUT_DIR")?);
    fs::write(
        out.join("api_descriptors.bin"),
        compiler.encode_file_descriptor_set(),
    )?;

    // An audit shows records by the names of their fields.
    compiler
        .include_source_info(false)
        .open_file("proto/clearing/journal/v1/record.proto")?;
    fs::write(
        out.join("journal_descriptors.bin"),
        compiler.encode_file_descriptor_set(),
    )?;

    // The server's gate knows a method only by its descriptor.
    let mut compiler = protox::Compiler::new(["proto"])?;
    compiler.open_file("proto/clearing/cluster/v1/cluster.proto")?;
    fs::write(
        out.join("peer_descriptors.bin"),
        compiler.encode_file_descriptor_set(),
    )?;

    tonic_prost_build::configure()
        .btree_map(".")
        .compile_fds(protox::compile(&files, ["proto"])?)?;
    Ok(())
}

fn collect(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            collect(&path, files)?;
        } else if path
            .extension()
            .is_some_and(|extension| extension == "proto")
        {
            files.push(path);
        }
    }
    Ok(())
}

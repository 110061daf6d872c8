//! Why a shader cannot be run.

/// A second try fails in the same way: the shader itself must change.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ModelError {
    /// naga could not parse or validate the source. The report quotes the lines at fault.
    #[error("{shader} is not valid WGSL:\n{report}")]
    Invalid { shader: String, report: String },
    #[error("{shader} has no compute entry point called `main`")]
    NoEntryPoint { shader: String },
    #[error("{shader} has a workgroup of {size:?}: the model takes a multiple of 32 up to 256, in one dimension")]
    WorkgroupSize { shader: String, size: [u32; 3] },
    /// The shader is valid, but its entry point reaches something that the model lacks.
    #[error("{shader} uses {feature}, which the model lacks")]
    Unsupported { shader: String, feature: String },
}

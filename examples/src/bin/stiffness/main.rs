//! Draws its figure, which needs the feature `stiffness`.

#[cfg(feature = "stiffness")]
mod figure;

fn main() -> hida_examples::Result {
    #[cfg(feature = "stiffness")]
    return figure::draw();
    #[cfg(not(feature = "stiffness"))]
    hida_examples::run_with_own_feature("stiffness")
}

//! Draws its figure, which needs the feature `field`.

#[cfg(feature = "field")]
mod figure;

fn main() -> hida_examples::Result {
    #[cfg(feature = "field")]
    return figure::draw();
    #[cfg(not(feature = "field"))]
    hida_examples::run_with_own_feature("field")
}

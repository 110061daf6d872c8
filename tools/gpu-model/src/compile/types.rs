//! How a type lies in memory, with WGSL's padding, and in registers, with none.
//!
//! Offsets and strides are naga's, with one exception: naga gives a `bool` one byte, and here it has a word, as WGSL
//! says. No buffer can hold a `bool`, so the host never sees the difference.

use naga::{ArraySize, Handle, Module, Scalar, ScalarKind, TypeInner, VectorSize};

use super::unsupported::{Result, Unsupported};
use crate::code::RuntimeArray;

#[derive(Clone, Debug)]
pub struct TypeLayout {
    pub form: TypeShape,
    /// The number of scalars in the type, and so of the registers that a value takes.
    pub components: usize,
    pub size_words: usize,
    align_words: usize,
}

#[derive(Clone, Debug)]
pub enum TypeShape {
    Scalar(ScalarKind),
    Atomic(ScalarKind),
    Vector(ElementLayout),
    /// The elements are columns.
    Matrix(ElementLayout),
    Array(ElementLayout),
    Struct(Vec<PartLayout>),
}

#[derive(Clone, Debug)]
pub struct ElementLayout {
    pub element: Box<TypeLayout>,
    /// The number of elements, or `None` for a runtime array.
    pub count: Option<usize>,
    pub stride_words: usize,
}

/// A member or an element, and where it starts.
#[derive(Clone, Debug)]
pub struct PartLayout {
    pub ty: TypeLayout,
    pub at_word: usize,
    pub at_component: usize,
}

fn words(bytes: u32) -> usize {
    bytes.div_ceil(4) as usize
}

impl TypeLayout {
    pub fn of(module: &Module, handle: Handle<naga::Type>) -> Result<Self> {
        Self::new(module, &module.types[handle].inner)
    }

    /// The layout of a type, or for a pointer that of the type it points to.
    pub fn new(module: &Module, inner: &TypeInner) -> Result<Self> {
        match *inner {
            TypeInner::Pointer { base, .. } => Self::of(module, base),
            TypeInner::Scalar(scalar) | TypeInner::ValuePointer { size: None, scalar, .. } => Self::scalar(scalar),
            TypeInner::Atomic(scalar) => Ok(Self { form: TypeShape::Atomic(scalar.kind), ..Self::scalar(scalar)? }),
            TypeInner::Vector { size, scalar } | TypeInner::ValuePointer { size: Some(size), scalar, .. } => {
                Self::vector(size, scalar)
            }
            TypeInner::Matrix { columns, rows, scalar } => {
                Ok(Self::sequence(TypeShape::Matrix, Self::vector(rows, scalar)?, Some(columns as usize), 0))
            }
            TypeInner::Array { base, size, stride } => {
                let count = match size {
                    ArraySize::Constant(count) => Some(count.get() as usize),
                    ArraySize::Dynamic => None,
                    ArraySize::Pending(_) => return Err(Unsupported("an override".to_owned())),
                };
                Ok(Self::sequence(TypeShape::Array, Self::of(module, base)?, count, words(stride)))
            }
            TypeInner::Struct { ref members, span } => Self::structure(module, members, words(span)),
            ref other => Err(Unsupported::variant("type", other)),
        }
    }

    fn scalar(scalar: Scalar) -> Result<Self> {
        if scalar.width != 4 && scalar.kind != ScalarKind::Bool {
            return Err(Unsupported(format!("a scalar of {} bits", 8 * scalar.width)));
        }
        Ok(Self { form: TypeShape::Scalar(scalar.kind), components: 1, size_words: 1, align_words: 1 })
    }

    fn vector(size: VectorSize, scalar: Scalar) -> Result<Self> {
        let packed = Self::sequence(TypeShape::Vector, Self::scalar(scalar)?, Some(size as usize), 0);
        Ok(Self { align_words: packed.size_words.next_power_of_two(), ..packed })
    }

    /// The layout of a vector, a matrix or an array.
    fn sequence(
        form: fn(ElementLayout) -> TypeShape,
        element: Self,
        count: Option<usize>,
        min_stride_words: usize,
    ) -> Self {
        let stride_words = element.size_words.next_multiple_of(element.align_words).max(min_stride_words);
        Self {
            components: count.unwrap_or(0) * element.components,
            size_words: count.unwrap_or(0) * stride_words,
            align_words: element.align_words,
            form: form(ElementLayout { element: Box::new(element), count, stride_words }),
        }
    }

    fn structure(module: &Module, members: &[naga::StructMember], min_size_words: usize) -> Result<Self> {
        let mut parts = Vec::new();
        let mut components = 0;
        let mut end_word = 0_usize;
        let mut align_words = 1;
        for member in members {
            let ty = Self::of(module, member.ty)?;
            let at_word = end_word.next_multiple_of(ty.align_words).max(words(member.offset));
            let at_component = components;
            components += ty.components;
            end_word = at_word + ty.size_words;
            align_words = align_words.max(ty.align_words);
            parts.push(PartLayout { ty, at_word, at_component });
        }
        let size_words = end_word.next_multiple_of(align_words).max(min_size_words);
        Ok(Self { form: TypeShape::Struct(parts), components, size_words, align_words })
    }

    /// The elements of a vector, a matrix or an array. Validation lets nothing else be indexed.
    pub fn elements(&self) -> &ElementLayout {
        match &self.form {
            TypeShape::Vector(elements) | TypeShape::Matrix(elements) | TypeShape::Array(elements) => elements,
            other => unreachable!("{other:?} has no elements"),
        }
    }

    pub fn part(&self, index: usize) -> PartLayout {
        if let TypeShape::Struct(members) = &self.form {
            return members[index].clone();
        }
        let ElementLayout { element, stride_words, .. } = self.elements();
        PartLayout { ty: Self::clone(element), at_word: index * stride_words, at_component: index * element.components }
    }

    /// The kind of the first scalar.
    pub fn kind(&self) -> ScalarKind {
        match self.form {
            TypeShape::Scalar(kind) | TypeShape::Atomic(kind) => kind,
            _ => self.part(0).ty.kind(),
        }
    }

    /// Each scalar's offset in words and its kind, in order.
    pub fn scalars(&self) -> Vec<(usize, ScalarKind)> {
        let part_count = match &self.form {
            TypeShape::Scalar(kind) | TypeShape::Atomic(kind) => return vec![(0, *kind)],
            TypeShape::Struct(members) => members.len(),
            _ => self.elements().count.unwrap_or(0),
        };
        let mut scalars = Vec::new();
        for part in (0..part_count).map(|index| self.part(index)) {
            scalars.extend(part.ty.scalars().into_iter().map(|(at_word, kind)| (part.at_word + at_word, kind)));
        }
        scalars
    }

    /// The type itself if it is a runtime array, or the runtime array that ends it if it is a struct.
    pub fn runtime_array(&self) -> Option<RuntimeArray> {
        match &self.form {
            &TypeShape::Array(ElementLayout { count: None, stride_words, .. }) => {
                Some(RuntimeArray { at_word: 0, stride_words })
            }
            TypeShape::Struct(members) => {
                let last = members.last()?;
                Some(RuntimeArray { at_word: last.at_word, ..last.ty.runtime_array()? })
            }
            _ => None,
        }
    }
}
